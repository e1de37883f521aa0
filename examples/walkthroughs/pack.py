"""Packs a made-up sensor log with LZMA, the method of xz, and prints its size. It knows nothing of bboa."""

import argparse
import lzma
import math
import random
import struct
import sys


def sensor_log(day):
    """Records of 12 bytes: the time, and four readings that drift."""
    noise = random.Random(day)
    for tick in range(1500):
        readings = (round(9000 + 800 * math.sin(tick / period) + noise.gauss(0, 2)) for period in (40, 90, 200, 700))
        yield struct.pack("<I4H", 86400 * day + 10 * tick, *readings)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--day", type=int, default=1, help="which day's log to pack")
parser.add_argument("--lc", type=int, default=3, help="literal context bits")
parser.add_argument("--lp", type=int, default=0, help="literal position bits")
parser.add_argument("--pb", type=int, default=2, help="position bits")
parser.add_argument("--nice", type=int, default=64, help="the length of a match that is good enough")
parser.add_argument("--delta", type=int, help="first subtract from each byte the one so many bytes before it")
options = parser.parse_args()
if options.lc + options.lp > 4:
    sys.exit("lc + lp must be at most 4")

method = {"id": lzma.FILTER_LZMA2, "lc": options.lc, "lp": options.lp, "pb": options.pb, "nice_len": options.nice}
filters = [{"id": lzma.FILTER_DELTA, "dist": options.delta}] if options.delta else []
log = b"".join(sensor_log(options.day))
packed = lzma.compress(log, filters=[*filters, method | {"dict_size": 2**16}])
print(f"Packed {len(log)} bytes into {len(packed)} bytes")
