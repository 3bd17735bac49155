"""The analysis itself: settings, a plan, a study, the tests and their results. No Nipype."""
