"""Exit once a worker answers a ping. Usage: await_worker.py APP WORKER_NAME"""

import os
import sys

from celery.app.utils import find_app


def main(app_name: str, worker_name: str) -> None:
    sys.path.insert(0, os.getcwd())
    app = find_app(app_name)
    # Short at first, since early pings are lost; longer later, for a busy machine.
    timeout = 0.1
    while not app.control.ping([worker_name], timeout=timeout):
        timeout = min(timeout * 1.3, 2)


if __name__ == "__main__":
    main(*sys.argv[1:])
