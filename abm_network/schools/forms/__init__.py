"""From a school's list of pupils and an online form's answers to a study."""
