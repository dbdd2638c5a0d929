"""Many runs of one scenario: plan them, share them out, keep them, and sum them up."""
