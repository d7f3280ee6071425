"""Robots' logs: ROS 1 bags, ROS 2's MCAP and SQLite files, and PX4's ULog.

The files are walked here, since the readers of rosbags and pyulog hold an entry for every message
in memory, and rosbags refuses a file that was cut short. rosbags parses the message definitions.

Memory holds one chunk, and 2,048 messages for each topic. A file that is compressed whole, or has
a SQLite journal, is first copied to a temporary folder. A magnetometer takes a second pass over
the file, and so does the list of topics in a ULog or in a file with no index.
"""
