"""The kinds of choice: who acts in a round, and what they may change."""
