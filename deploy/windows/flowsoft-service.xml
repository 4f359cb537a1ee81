<!-- For WinSW 2, renamed to flowsoft-service.exe in the same folder. docs/deploy.md has the steps. -->
<service>
  <id>flowsoft</id>
  <name>flowsoft</name>
  <description>Soft flowmeter: flow and cavitation of control valves, over OPC UA</description>
  <executable>C:\flowsoft\env\Scripts\python.exe</executable>
  <arguments>-m flowsoft run C:\flowsoft\plant.toml</arguments>
  <workingdirectory>C:\flowsoft</workingdirectory>
  <env name="PYTHONUTF8" value="1"/>
  <startmode>Automatic</startmode>
  <onfailure action="restart" delay="5 sec"/>
  <stoptimeout>30 sec</stoptimeout>
  <stopparentprocessfirst>true</stopparentprocessfirst>
  <logpath>C:\flowsoft\logs</logpath>
  <log mode="roll-by-size">
    <sizeThreshold>10240</sizeThreshold>
    <keepFiles>8</keepFiles>
  </log>
</service>
