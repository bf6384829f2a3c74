# What a receiver's own monitors say, about once an epoch. Each message holds the latest state of all three.
# unknown: the receiver has no such monitor, has it off, or has not reported it yet.

std_msgs/Header header  # the time of arrival on the ROS clock, and the antenna's frame

string jamming   # unknown, none, warning, or critical when it has cost the receiver its fix
string spoofing  # unknown, none, indicated, or affirmed by several signs
string antenna   # unknown, ok, open, short or unpowered
