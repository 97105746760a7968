# ansible-playbook -i inventory.yml gateways.yml -e package=$PWD/../../dist/substation-agent_0.1.0-1_all.deb
- name: Install and configure substation-agent
  hosts: gateways
  become: true
  gather_facts: false
  # One gateway first; a batch with any failure ends the roll-out.
  serial: [1, 10%]
  max_fail_percentage: 0

  tasks:
    - name: Copy the package
      ansible.builtin.copy:
        src: "{{ package }}"
        dest: /var/cache/substation-agent.deb
        mode: "0644"

    - name: Refresh the package lists, for the dependencies
      ansible.builtin.apt:
        cache_valid_time: 604800
      tags: refresh

    - name: Install or upgrade it
      ansible.builtin.apt:
        deb: /var/cache/substation-agent.deb

    - name: Write the broker's password
      ansible.builtin.copy:
        content: "{{ mqtt_password }}"
        dest: /etc/substation-agent/mqtt-password
        group: substation-agent
        mode: "0640"
      no_log: true

    - name: Write the configuration, if it is valid
      ansible.builtin.template:
        src: config.toml.j2
        dest: /etc/substation-agent/config.toml
        group: substation-agent
        mode: "0640"
        validate: substation-agent check --config %s
      register: configuration

    - name: Run the agent with it
      ansible.builtin.systemd:
        name: substation-agent
        enabled: true
        state: "{{ 'reloaded' if configuration.changed else 'started' }}"
      tags: service
