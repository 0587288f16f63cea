"""The general quantum veto process of arXiv:2310.19881, Secs. II and III."""
