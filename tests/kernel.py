"""A real Jupyter kernel, driven as a notebook's page drives it.

nbclient would do, but it can hang on widgets (https://github.com/jupyter/nbclient/issues/312) and cannot move one.
"""

import contextlib

from jupyter_client.manager import KernelManager

_PATIENCE = 900  # Seconds for each message.


class Kernel:
    def __init__(self, client):
        self._client, self.sliders, self.pictures, self.errors = client, {}, 0, ""

    def run(self, source):
        self._follow(self._client.execute(source, allow_stdin=False))

    def move(self, slider, value):
        content = {"comm_id": slider, "data": {"method": "update", "state": {"value": value}, "buffer_paths": []}}
        message = self._client.session.msg("comm_msg", content)
        self._client.shell_channel.send(message)
        self._follow(message["header"]["msg_id"])

    def _follow(self, request):
        """Reads what the kernel shows until it has dealt with a request. A widget's errors come this way too."""
        while True:
            message = self._client.get_iopub_msg(timeout=_PATIENCE)
            kind, content = message["msg_type"], message["content"]
            assert kind != "error", "\n".join([self.errors, *content["traceback"]])
            if kind == "stream" and content["name"] == "stderr":
                self.errors += content["text"]
            if kind == "comm_open" and content["data"]["state"]["_model_name"].endswith("SliderModel"):
                self.sliders[content["comm_id"]] = content["data"]["state"]
            self.pictures += kind == "display_data" and "image/png" in content["data"]
            if content.get("execution_state") == "idle" and message["parent_header"].get("msg_id") == request:
                return


@contextlib.contextmanager
def started(python):
    manager = KernelManager()
    manager.kernel_spec.argv[0] = python
    manager.start_kernel()
    client = manager.client()
    try:
        client.start_channels()
        client.wait_for_ready(_PATIENCE)
        yield Kernel(client)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
