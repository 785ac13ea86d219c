import simpy

from netsim.routine import start_routine


def log_of(start, wait_of):
    """What three generators see, which wait for times and for events, and often wake at the same moment."""
    env = simpy.Environment(0.0)
    wait = wait_of(env)
    gate = env.timeout(2.0, "open")
    log = []

    def steps(name, seconds):
        while True:
            for _ in range(2):
                yield wait(seconds)
                log.append((env.now, name))
            value = yield gate  # at first it lies ahead, and later it has happened
            log.append((env.now, name, value))

    for name, seconds in (("a", 0.5), ("b", 1.0), ("c", 0.5)):
        start(env, steps(name, seconds))
    env.run(until=10)
    return log


def test_routines_take_their_steps_in_the_order_of_processes():
    expected = log_of(simpy.Environment.process, lambda env: env.timeout)
    assert len(expected) > 50
    assert log_of(start_routine, lambda _env: float) == expected
