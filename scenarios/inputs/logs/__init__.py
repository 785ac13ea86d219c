"""Reads a recording from logs as people save them: tables of many forms, workbooks and ROS bags."""
