"""An app that prints as it is imported, and routes in every way that Celery has."""

import os
import threading
import time

from celery import Celery
from kombu import Exchange, Queue
from kombu.common import Broadcast

print("Loading the shop...")
if "SHOP_THREAD" in os.environ:
    threading.Thread(target=time.sleep, args=[600]).start()


def by_size(name, args, kwargs, options, task=None):
    if name == "shop.routed.by_function":
        return {"queue": "small", "priority": 6}
    if name == "shop.routed.by_argument":
        return {"queue": kwargs["size"]}


app = Celery("shop", broker="memory://", include=["shop.typed", "shop.wrapped", "shop.routed"])
app.conf.update(
    task_queues=[
        Queue("celery"),
        Queue("media", Exchange("events", "topic"), routing_key="media.#"),
        Broadcast("everyone"),
    ],
    task_routes=[{"shop.routed.by_glob*": {"queue": "reports"}}, by_size],
    task_annotations={"shop.routed.by_glob": {"time_limit": 60}},
    broker_transport_options={"global_keyprefix": "shop:", "retry_policy": {"max_retries": 1}},
    result_expires=3600,
)
