network: waxman
members: 5
duration: 10s
fault: [at 5s crash root]
json: true
