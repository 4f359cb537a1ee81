// A node-opcua server that plays the DCS. See tests/support/peers.py for its options and commands.
const path = require("node:path");
const readline = require("node:readline");
const opcua = require("node-opcua");

const options = JSON.parse(process.argv[2]);
const answer = (value) => console.log("@" + JSON.stringify(value ?? null));
const certificates = (name) =>
  new opcua.OPCUACertificateManager({
    rootFolder: path.join(options.folder, name),
    automaticallyAcceptUnknownCertificate: false,
  });

async function main() {
  const server = new opcua.OPCUAServer({
    port: 0,
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    serverCertificateManager: certificates("pki"),
    userCertificateManager: certificates("users"),
    securityPolicies: (options.policies ?? ["None"]).map((name) => opcua.SecurityPolicy[name]),
    securityModes: (options.modes ?? ["None"]).map((name) => opcua.MessageSecurityMode[name]),
    allowAnonymous: !options.passwords,
    userManager: { isValidUser: (name, password) => options.passwords?.[name] === password },
    serverCapabilities: {
      minSupportedSampleRate: 10,
      maxMonitoredItems: 1e6,
      maxMonitoredItemsPerSubscription: 1e6,
      ...options.capabilities,
    },
    ...options.server,
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const namespace = space.registerNamespace("urn:dcs");
  const tags = new Map();
  const set = (name, value, status = "Good") => {
    const { node, dataType } = tags.get(name);
    node.setValueFromSource({ dataType, value }, opcua.StatusCodes[status]);
  };
  let folder;
  const commands = {
    add({ values, type = "Double", unit }) {
      for (const [name, value] of Object.entries(values)) {
        if (tags.size % 200 === 0) {
          folder = namespace.addFolder(space.rootFolder.objects, { browseName: `Unit${tags.size / 200 + 1}` });
        }
        const common = { componentOf: folder, nodeId: `s=${name}`, browseName: name, dataType: type };
        const node = unit
          ? namespace.addAnalogDataItem({
              ...common,
              engineeringUnits: opcua.makeEUInformation("C62", unit, unit),
              engineeringUnitsRange: { low: -1e9, high: 1e9 },
            })
          : namespace.addVariable(common);
        tags.set(name, { node, dataType: opcua.DataType[type] });
        set(name, value);
      }
    },
    set: ({ values, status }) => Object.entries(values).forEach(([name, value]) => set(name, value, status)),
    // Each row is seconds since 1970, a value, and perhaps a status.
    history({ name, rows }) {
      const { node, dataType } = tags.get(name);
      const record = ([seconds, value, status = "Good"]) =>
        node.setValueFromSource({ dataType, value }, opcua.StatusCodes[status], new Date(1000 * seconds));
      record(rows[0]);
      space.installHistoricalDataNode(node, { maxOnlineValues: 1e6 });
      rows.slice(1).forEach(record);
    },
    get: ({ name }) => tags.get(name).node.readValue().value.value,
    port: () => server.endpoints[0].port,
    tokenLifetime: ({ seconds }) => (server.endpoints[0].defaultSecureTokenLifetime = seconds * 1000),
    sessions: () => server.engine.currentSessionCount,
  };
  await server.start();
  answer("ready");
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const command = JSON.parse(line);
    answer(commands[command.do](command));
  }
  process.exit(0);
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
