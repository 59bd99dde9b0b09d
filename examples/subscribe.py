"""Print each farm's next-step power forecast: python examples/subscribe.py [PORT]"""

import json
import sys

from paho.mqtt import subscribe


def show(client, userdata, message):
    forecast = json.loads(message.payload)
    step = forecast["horizons"][0]
    print(forecast["farm"], step["time"], step["point"], forecast["unit"], step["intervals"], flush=True)


port = int(sys.argv[1]) if len(sys.argv) > 1 else 1883
subscribe.callback(show, "windcast/+/forecast/total/power", qos=1, hostname="127.0.0.1", port=port)
