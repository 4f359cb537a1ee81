"""The old `opcua` package as the DCS or as a client, with the commands of the node-opcua peers."""

import json
import sys

from opcua import Client, Server, ua


def serve():
    server = Server()
    server.set_endpoint("opc.tcp://127.0.0.1:0")
    namespace = server.register_namespace("urn:dcs")
    server.start()

    def obey(do, values=(), name=None, type="Double", index=namespace):
        if do == "port":
            return server.bserver.port
        if do == "get":
            (result,) = server.get_node(ua.NodeId(name, index)).get_attributes([ua.AttributeIds.Value])
            return result.Value.Value
        for tag, value in values.items():
            if do == "add":
                variant = ua.Variant(value, ua.VariantType[type])
                server.nodes.objects.add_variable(ua.NodeId(tag, namespace), tag, variant).set_writable()
            else:
                server.get_node(ua.NodeId(tag, namespace)).set_value(float(value))
        return None

    return obey, server.stop


def connect(url):
    client = Client(url, timeout=120)
    client.connect()
    namespace = client.get_namespace_index("urn:flowsoft")

    def obey(do, name):
        (result,) = client.get_node(ua.NodeId(name, namespace)).get_attributes([ua.AttributeIds.Value])
        return result.Value.Value, result.StatusCode.name

    return obey, client.disconnect


if __name__ == "__main__":
    options = json.loads(sys.argv[1])
    obey, stop = connect(options["url"]) if "url" in options else serve()
    try:
        print('@"ready"', flush=True)
        for line in sys.stdin:
            print("@" + json.dumps(obey(**json.loads(line))), flush=True)
    finally:
        stop()
