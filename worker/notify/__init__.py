"""`lkplo notify`: delivers the alerts topic to Alertmanager, Slack or a webhook."""
