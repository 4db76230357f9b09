"""Did a treatment work?"""
