gateways:
  vars:
    broker_url: mqtts://broker.example.org
    timezone: Europe/Stockholm
  hosts:
    gw-0417:  # the gateway's id, and its user name at the broker
      ansible_host: gw-0417.example.org
      mqtt_password: change-me  # keep real ones in Ansible Vault
      meters:  # the keys of each [[meter]]
        - {id: heat, kind: heat, protocol: mbus, port: /dev/mbus, address: 1, limits: {supply_c: {max: 120}}}
        - {id: mains, kind: electricity, protocol: modbus-rtu, port: /dev/rs485, address: 1, profile: eastron-sdm630}
