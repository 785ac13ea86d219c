"""Convex relaxations for ranges without line of sight, after Chen, Zhang, Mao, Xu and Gu, "Efficient Distributed
Method for NLOS Cooperative Localization in WSNs", and the methods that they compare with.
"""
