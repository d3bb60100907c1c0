import pytest

from worker.config.sources import load
from worker.errors import Misuse
from worker.kafka.clients import Clients


@pytest.mark.parametrize(
    ("properties", "message"),
    [
        ({"partition.assignment.strategy": "range"}, "a rebalance must be cooperative"),
        ({"partition.assignment.strategy": "range,cooperative-sticky"}, "must be cooperative"),
        ({"topic.acks": "1"}, "would let events be lost"),
        ({"topic.auto.offset.reset": "latest"}, "use --offset-reset"),
        ({"logger": "mine"}, "takes a function"),
        ({"oauth_cb": "mine"}, "takes a function"),
        ({"sasl.mechanism": "AWS_MSK_IAM"}, "MSK's IAM authentication is not supported"),
        ({"sasl.mechanisms": "OAUTHBEARER"}, "needs a token callback"),
        ({"group.protocol": "consumer", "session.timeout.ms": "9000"}, "session.timeout.ms"),
        ({"no.such": "5"}, 'No such configuration property: "no.such"'),
    ],
)
def test_a_property_that_cannot_be_honoured_is_named(properties, message):
    with pytest.raises(Misuse, match=message):
        Clients(load({"kafka": properties})).consumer()
