# Of the service, the core and this client. It stands here because the client is also built alone.
# pip upgrades only to a higher one, so every release raises it.
VERSION = "0.3.0"
