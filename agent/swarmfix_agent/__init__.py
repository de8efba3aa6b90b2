"""One node: stamp sources, the exchange protocol, link fits and its ZeroMQ loop."""
