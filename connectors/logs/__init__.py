"""Robots' logs: ROS 1 bags, ROS 2's MCAP and SQLite files, and PX4's ULog.

The files are walked here, since the readers of rosbags and pyulog hold an entry for every message
in memory, and rosbags refuses a file that was cut short. rosbags parses the message definitions.
"""
