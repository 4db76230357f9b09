"""What comes next, and how well would we have foreseen it?"""
