"""What a user would write today. It runs in an environment of its own: see `quix.txt`.

python quix_app.py ADDRESS INPUT OUTPUT
"""

import sys
from collections import defaultdict

from quixstreams import Application, message_context
from river import anomaly, preprocessing

address, source, sink = sys.argv[1:]
models = defaultdict(lambda: preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=0))


def verdict(event, key, timestamp, headers):
    context = message_context()
    model = models[context.partition]
    score = model.score_one(event)
    model.learn_one(event)
    id_ = f"{source}:{context.partition}:{context.offset}"
    return {"id": id_, "key": key.decode(), "ts": timestamp, "score": score}


app = Application(address, consumer_group=sink, auto_offset_reset="earliest", loglevel="WARNING")
app.dataframe(app.topic(source)).apply(verdict, metadata=True).to_topic(app.topic(sink))
app.run()
