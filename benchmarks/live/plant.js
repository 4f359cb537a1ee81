// A node-opcua source whose valves each have four inputs that change once a second.
// node plant.js PORT VALVES GROUPS FOLDER. The valves change in GROUPS batches, spread over the second.
const opcua = require("../../tests/peers/node_modules/node-opcua");

const [port, valves, groups] = process.argv.slice(2, 5).map(Number);
// The opening spells out the second in which it changed, for the subscriber to read back from Cv.
const INPUTS = {
  MV: (second) => 20 + (second % 600) / 10,
  P1: () => 680 + 5 * Math.random(),
  P2: () => 450 + 5 * Math.random(),
  T: () => 80 + Math.random(),
};

async function main() {
  const manager = new opcua.OPCUACertificateManager({ rootFolder: process.argv[5] });
  const server = new opcua.OPCUAServer({
    port,
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    serverCertificateManager: manager,
    userCertificateManager: manager,
    securityPolicies: [opcua.SecurityPolicy.None],
    securityModes: [opcua.MessageSecurityMode.None],
    serverCapabilities: { maxMonitoredItems: 1e6, maxMonitoredItemsPerSubscription: 1e6 },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const namespace = space.registerNamespace("urn:dcs");
  const batches = Array.from({ length: groups }, () => []);
  let folder;
  for (let valve = 0; valve < valves; valve++) {
    if (valve % 25 === 0) folder = namespace.addFolder(space.rootFolder.objects, { browseName: `U${valve}` });
    for (const [input, value] of Object.entries(INPUTS)) {
      const browseName = `V${valve}.${input}`;
      const node = namespace.addVariable({
        componentOf: folder,
        nodeId: `s=${browseName}`,
        browseName,
        dataType: "Double",
        minimumSamplingInterval: 0,
      });
      batches[valve % groups].push({ node, value });
    }
  }
  let done = -Infinity;
  const advance = () => {
    const now = Math.floor((Date.now() / 1000) * groups);
    for (let step = Math.max(done + 1, now - groups + 1); step <= now; step++) {
      for (const { node, value } of batches[step % groups]) {
        node.setValueFromSource({ dataType: opcua.DataType.Double, value: value(Math.floor(step / groups)) });
      }
    }
    done = now;
    setTimeout(advance, ((now + 1) * 1000) / groups - Date.now());
  };
  advance();
  await server.start();
  console.log("@ready");
}

main();
