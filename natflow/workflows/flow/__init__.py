"""The builder of all workflows: ours, and those that users assemble."""
