"""The gateway's end of central retraining: uploads, signed models and commands, and probation."""
