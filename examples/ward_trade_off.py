"""The ward of ward.py, with no price put on waiting: what does each minute less cost?

There are two objectives, so the answer is a list of plans to choose from.
"""

from ward import DAYS, SPACE, Ward

import bboa

MOST_TURNED_AWAY = DAYS  # one patient a day


def simulate(plan):
    ward = Ward(plan, seed=1)
    outputs = {"cost": ward.fixed_cost, "wait": 60 * ward.waited / ward.calls}
    return outputs, {"turned away": ward.turned_away - MOST_TURNED_AWAY}


def main():
    result = bboa.minimize(simulate, SPACE, maxfev=80, objectives={"cost": "min", "wait": "min"}, seed=0)
    print(f"bboa simulated {result.nfev} plans. Of those that turn away at most one patient a day,")
    print(f"these {len(result.front)} cannot be beaten in cost without a longer wait:\n")
    print("cost a day  wait (min)  night  day  evening  beds  rule")
    for member in result.front:
        row = "{cost:10,.0f}  {wait:10.2f}  {night:5}  {day:3}  {evening:7}  {beds:4}  {rule}"
        print(row.format(**member.outputs, **member.x))
    print(f"\n{result.certificate}")


if __name__ == "__main__":
    main()
