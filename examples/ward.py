"""Staff a hospital ward: how many nurses on each shift, how many beds, and which queue rule cost the least,
while 95% of the patients' calls are answered within five minutes?

Each evaluation simulates four weeks on the ward with SimPy. One seed can be lucky, so the seed is a `Cases` variable:
bboa chooses it, and looks for the least mean cost over all seeds. The level of service is a limit on a mean too.
"""

import random

import simpy

import bboa

DAYS = 28
SHIFTS = ("night", "day", "evening")  # eight hours each, from midnight
ADMISSIONS_PER_HOUR = 0.5
MEAN_STAY = 48.0  # hours
CALLS_PER_PATIENT_HOUR = (0.25, 0.6, 0.45)  # by shift
MEAN_CARE = 0.4  # hours of one nurse's time for a call
URGENT_SHARE = 0.2

NURSE_SHIFT = (420, 330, 360)  # costs
BED_DAY = 90
TURNED_AWAY = 2500
WAITING_HOUR = {True: 600, False: 60}  # by whether the call is urgent

PROMPT = 5 / 60  # hours, within which a call is answered in time
SERVICE = 95  # per cent of the calls

SIMULATIONS, FRESH_SEEDS = 300, 30
TODAY = {"night": 6, "day": 10, "evening": 8, "beds": 34, "rule": "first come"}

SPACE = {
    "night": bboa.Integer(1, 15),
    "day": bboa.Integer(1, 15),
    "evening": bboa.Integer(1, 15),
    "beds": bboa.Integer(15, 50),
    "rule": bboa.Categorical(["first come", "triage"]),
}


class Ward:
    """Patients take a bed if one is free, and call for a nurse now and then until they leave."""

    def __init__(self, plan, seed):
        self.plan, self.random = plan, random.Random(seed)
        self.clock = simpy.Environment()
        self.staff = max(plan[shift] for shift in SHIFTS)
        self.nurses = simpy.PriorityResource(self.clock, self.staff)
        self.occupied = self.turned_away = self.calls = self.prompt_calls = 0
        self.waited = self.waiting_cost = 0.0
        self.clock.process(self.roster())
        self.clock.process(self.admissions())
        self.clock.run(until=24 * DAYS)

    @property
    def fixed_cost(self):
        wages = sum(self.plan[shift] * wage for shift, wage in zip(SHIFTS, NURSE_SHIFT, strict=True))
        return wages + self.plan["beds"] * BED_DAY

    @property
    def daily_cost(self):
        return self.fixed_cost + (self.turned_away * TURNED_AWAY + self.waiting_cost) / DAYS

    @property
    def service(self):
        return 100 * self.prompt_calls / self.calls

    def roster(self):
        while True:
            for shift in SHIFTS:
                for _ in range(self.staff - self.plan[shift]):
                    self.clock.process(self.off_duty(self.clock.timeout(8)))
                yield self.clock.timeout(8)

    def off_duty(self, shift_end):
        with self.nurses.request(priority=-1) as nurse:
            yield nurse & shift_end

    def admissions(self):
        for _ in range(min(self.plan["beds"], round(ADMISSIONS_PER_HOUR * MEAN_STAY))):  # the ward starts busy
            self.clock.process(self.stay(random.Random(self.random.random())))
        while True:
            yield self.clock.timeout(self.random.expovariate(ADMISSIONS_PER_HOUR))
            # Each patient has their own random numbers, so two plans with one seed meet the same patients.
            patient = random.Random(self.random.random())
            if self.occupied < self.plan["beds"]:
                self.clock.process(self.stay(patient))
            else:
                self.turned_away += 1

    def stay(self, patient):
        self.occupied += 1
        discharge = self.clock.now + patient.expovariate(1 / MEAN_STAY)
        busiest = max(CALLS_PER_PATIENT_HOUR)
        while (pause := patient.expovariate(busiest)) < discharge - self.clock.now:
            yield self.clock.timeout(pause)
            if patient.random() * busiest < CALLS_PER_PATIENT_HOUR[int(self.clock.now // 8) % 3]:
                yield from self.call(patient.random() < URGENT_SHARE, patient.expovariate(1 / MEAN_CARE))
        yield self.clock.timeout(max(0, discharge - self.clock.now))
        self.occupied -= 1

    def call(self, urgent, duration):
        called = self.clock.now
        with self.nurses.request(priority=0 if urgent and self.plan["rule"] == "triage" else 1) as nurse:
            yield nurse
            self.calls += 1
            self.prompt_calls += self.clock.now - called <= PROMPT
            self.waited += self.clock.now - called
            self.waiting_cost += (self.clock.now - called) * WAITING_HOUR[urgent]
            yield self.clock.timeout(duration)


def daily_cost(plan, seed):
    """For `python -m bboa.benchmark noise --simulation examples/ward.py`."""
    return Ward(plan, seed).daily_cost


def simulate(x):
    ward = Ward(x, x["seed"])
    return ward.daily_cost, {"service": ward.service}


def in_words(chance):
    return "over 99%" if chance > 0.99 else f"{chance:.0%}"


def main():
    print(f"Simulating the ward {SIMULATIONS} times. This takes about a minute.", flush=True)
    space = SPACE | {"seed": bboa.Cases()}
    result = bboa.minimize(simulate, space, TODAY, limits=[f"service >= {SERVICE}"], maxfev=SIMULATIONS, seed=0)
    plan, answer = result.x, result.estimates[0]
    which = (
        "The cheapest that keeps the service" if result.feasible else "None is sure to keep the service. The likeliest"
    )
    print(f"bboa tried {len(result.estimates)} of {bboa.Space(SPACE).size:,} possible plans. {which}:")
    print(
        f"  Put {plan['day']} nurses on the day shift, {plan['evening']} in the evening and {plan['night']} at night."
    )
    print(f"  Open {plan['beds']} beds, and answer calls by {plan['rule']}.")
    print(f"  Expect that to cost {result.fun:,.0f} ± {result.stderr:,.0f} a day, judging by {result.cases} seeds.")
    print(f"  Expect {answer.outputs['service']:.1f}% of the calls to be answered within five minutes.")
    print(f"  The chance that it is at least {SERVICE}% in the long run is {in_words(result.chance)}.", flush=True)

    check = bboa.validate(simulate, result, runs=FRESH_SEEDS)
    print(f"A check on {FRESH_SEEDS} seeds that the search never saw:")
    print(f"  The plan costs {check.fun:,.0f} ± {check.stderr:,.0f} a day.")
    print(f"  That is {check.gain:,.0f} ± {check.gain_stderr:,.0f} a day less than today's plan.")
    print(f"  By these runs alone, the chance that it keeps the service is {in_words(check.chance)}.")
    print("Each ± is one standard error.")


if __name__ == "__main__":
    main()
