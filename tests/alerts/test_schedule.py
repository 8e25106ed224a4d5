"""Retries, on a simulated clock."""

from itertools import islice, pairwise

from marginwire_streams.alerts.receiver import Failure
from marginwire_streams.alerts.schedule import LONGEST_RETRY_SECONDS, Schedule

DOWN, REFUSED = Failure("HTTP 503"), Failure("HTTP 400", is_refusal=True)


def attempts(alerts, outcome, seconds):
    """Each attempt's time and key."""
    schedule, now, made = Schedule(), 0.0, []
    for key, thread in alerts:
        schedule.add(key, thread)
    while (due := schedule.next_due()) is not None and (now := max(now, due)) < seconds:
        delivery = schedule.take(now)
        made.append((now, delivery.key))
        if failure := outcome(now, delivery.key):
            schedule.failed(delivery, failure, now)
        else:
            schedule.succeeded(delivery, now)
    return made


def test_a_dead_receiver_gets_one_attempt_at_a_time_with_capped_back_off():
    times = [time for time, _ in attempts([(key, key) for key in range(1000)], lambda *_: DOWN, 3600)]
    gaps = [later - earlier for earlier, later in pairwise(times)]
    assert gaps[:6] == sorted(gaps[:6])
    assert all(LONGEST_RETRY_SECONDS / 2 < gap <= LONGEST_RETRY_SECONDS for gap in gaps[6:])


def test_an_accounts_alerts_stay_in_order_through_an_outage():
    made = attempts([(key, "A") for key in range(5)], lambda now, _: DOWN if now < 600 else None, 3600)
    assert [key for time, key in made if time >= 600] == list(range(5))


def test_a_refused_alert_steps_aside_and_is_never_given_up():
    alerts = [("poison", "A"), ("next", "A"), ("other", "B")]
    made = attempts(alerts, lambda _, key: REFUSED if key == "poison" else None, 3600)
    assert [key for _, key in made[:7]] == ["poison", "other", *["poison"] * 4, "next"]
    assert made[-1][0] > 3600 - LONGEST_RETRY_SECONDS


def test_retry_after_pauses_the_whole_route():
    limited = Failure("HTTP 429", retry_after_seconds=120)
    made = attempts([(1, "A"), (2, "B")], lambda now, _: limited if now == 0 else None, 3600)
    assert [time for time, _ in made] == [0, 120, 120]


def test_joined_alerts_keep_their_order_and_a_refused_one_holds_up_only_its_account():
    schedule, now, taken, requests = Schedule(), 0.0, [], 0
    for number in range(300):
        schedule.add(number, "AB"[number % 2])
    while len(schedule) > 1:
        now = max(now + 1, schedule.next_due())
        if first := schedule.take(now):
            message, requests = [first, *islice(schedule.companions(first), 24)], requests + 1
            if 6 in [each.key for each in message]:
                schedule.failed(first, REFUSED, now)
            else:
                taken += [each.key for each in message if schedule.succeeded(each, now)]
        assert requests < 50
    assert [key for key in taken if key % 2] == list(range(1, 300, 2))
    assert [key for key in taken if not key % 2] == [key for key in range(0, 300, 2) if key != 6]


def test_alerts_are_joined_again_after_a_receiver_has_refused_everything():
    schedule = Schedule()
    for number in range(100):
        schedule.add(number, number)
    for now in range(60):
        schedule.failed(schedule.take(now), REFUSED, now)
    schedule.succeeded(schedule.take(60), 60)
    assert len(list(schedule.companions(schedule.take(61)))) == 98
