// A node-opcua client of six results of every valve. node subscriber.js URL VALVES GROUPS FOLDER
// Each line on its standard input gets one of JSON: what has arrived since the line before.
const readline = require("node:readline");
const opcua = require("../../tests/peers/node_modules/node-opcua");

const [url, valves, groups, folder] = [process.argv[2], +process.argv[3], +process.argv[4], process.argv[5]];
const TAGS = ["Flow", "MassFlow", "Cv", "Sigma", "CavitationMargin", "Regime"];
let [flows, delays] = [0, []];

function delayOf(cv, valve) {
  const opening = (cv - 2) / 0.98; // Cv 100, linear, rangeability 50
  const changed = Math.round((opening - 20) * 10) + (valve % groups) / groups;
  return (Date.now() / 1000 - changed) % 600;
}

async function main() {
  const client = opcua.OPCUAClient.create({
    endpointMustExist: false,
    clientCertificateManager: new opcua.OPCUACertificateManager({ rootFolder: folder }),
  });
  await client.connect(url);
  const session = await client.createSession();
  const namespace = (await session.readNamespaceArray()).indexOf("urn:flowsoft");
  const subscription = await session.createSubscription2({
    requestedPublishingInterval: 100,
    requestedMaxKeepAliveCount: 50,
    requestedLifetimeCount: 6000,
    maxNotificationsPerPublish: 0,
    publishingEnabled: true,
  });
  for (let first = 0; first < valves; first += 500) {
    for (const tag of TAGS) {
      const items = Array.from({ length: Math.min(500, valves - first) }, (_, place) => ({
        nodeId: `ns=${namespace};s=V${first + place}.${tag}`,
        attributeId: opcua.AttributeIds.Value,
      }));
      const parameters = { samplingInterval: 0, queueSize: 1 };
      const group = await subscription.monitorItems(items, parameters, opcua.TimestampsToReturn.Source);
      group.on("changed", (_, { value, statusCode }, place) => {
        if (!statusCode.isGood()) return;
        if (tag === "Flow") flows++;
        if (tag === "Cv") delays.push(delayOf(value.value, first + place));
      });
    }
  }
  console.log("@ready");
  for await (const _ of readline.createInterface({ input: process.stdin })) {
    delays.sort((a, b) => a - b);
    const delay = delays[Math.floor(delays.length * 0.99)] ?? null;
    console.log("@" + JSON.stringify({ updates: Math.min(flows, delays.length), delay }));
    [flows, delays] = [0, []];
  }
}

main();
