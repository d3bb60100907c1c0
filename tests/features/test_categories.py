import numpy as np

from tests.support import detect

USUAL = {"bakery": 4, "books": 25, "hotel": 400}


def payments(rng, count):
    shops = rng.choice(list(USUAL), count).tolist()
    return [{"shop": s, "amount": USUAL[s] * rng.lognormal(0, 0.25)} for s in shops]


def test_a_number_odd_only_for_its_category_and_a_new_category(rng):
    events = payments(rng, 6_000)
    events[4_000] = {"shop": "bakery", "amount": 400}
    events[4_500] = {"shop": "hotel", "amount": 4}
    events[5_000] = {"shop": "casino", "amount": 25}
    result = detect(events)

    assert result.anomalies[[4_000, 4_500, 5_000]].all()
    assert result.anomalies[3_000:].mean() < 0.003
    causes = {one.id: one.explanation[0] for one in result.incidents}
    assert causes["4000"].field == "amount"
    assert 3 < causes["4000"].expected < 5
    assert (causes["5000"].field, causes["5000"].observed) == ("shop", "casino")


def test_where_new_values_are_common_they_are_not_odd(rng):
    events = [{"x": rng.normal(), "city": f"c{city}"} for city in rng.zipf(1.5, 15_000)]
    result = detect(events)
    assert "city" in result.notices[1].details["fields"]
    assert result.anomalies[3_000:].mean() < 0.003


def test_a_new_category_that_stays_becomes_normal(rng):
    events = payments(rng, 16_000)
    later = np.arange(5_000, 16_000, 20)
    for place in later:
        events[place] = {"shop": "florist", "amount": 25 * rng.lognormal(0, 0.25)}
    flagged = detect(events).anomalies[later]
    assert flagged[:10].all()
    assert flagged[-150:].mean() < 0.05


def test_case_and_unicode_form_make_no_new_category(rng):
    events = [one | {"shop": one["shop"].replace("bakery", "Café")} for one in payments(rng, 5_000)]
    events += [{"shop": one, "amount": 4} for one in ("CAFÉ", "cafe\u0301", "\uff23afé ", "casino")]
    assert detect(events).anomalies[-4:].tolist() == [False, False, False, True]
