version: 1
name: stored
network: rtt.csv
senders: first
size: 100B
interval: 500ms
duration: 6s
faults:
  - at 2s crash host 2 for 1s
