"""Stand in for PX4: print the first five fixes that `swarmfix mavlink --autopilot px4` sends.

python examples/autopilot_listener.py udpin:127.0.0.1:14777
"""

import sys

from pymavlink import mavutil  # type: ignore[import-untyped]

link = mavutil.mavlink_connection(sys.argv[1])
for _ in range(5):
    fix = link.recv_match(type="ODOMETRY", blocking=True)
    speed = (fix.vx**2 + fix.vy**2 + fix.vz**2) ** 0.5
    print(f"north {fix.x:.2f} m, east {fix.y:.2f} m, down {fix.z:.2f} m, at {speed:.2f} m/s")
