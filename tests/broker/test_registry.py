from tests.registry import avro, record_schema


def test_a_registry_outage_pauses_and_loses_nothing(rig, registry, rng):
    rig.create(rig.input, 1)
    schema = record_schema("Event", x="double")

    def send(framing):
        return rig.send([framing + avro(schema, {"x": x}) for x in rng.normal(size=400)])

    worker = rig.start("--registry-url", registry.url)
    before = send(registry.add("AVRO", schema))
    rig.wait_until_answered()

    registry.status = 503
    send(registry.add("AVRO", schema))
    worker.wait_for_log("the schema registry does not answer", count=2)
    assert rig.answered() == before

    registry.status = 200
    rig.wait_until_answered()
    assert [score["id"] for score in rig.records("scores")] == rig.sent
