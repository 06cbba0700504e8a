"""What is maximized: the form that every likelihood takes, and the penalties that go on any of
them.
"""
