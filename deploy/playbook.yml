# Runs one scenario on the hosts of an inventory, and brings back the files, logs and result.json.
#
#   ansible-playbook -i inventory.yml deploy/playbook.yml -e bdlt_scenario=scenario.toml
#
# docs/deployment.md lists the variables.

- name: Check the hosts
  hosts: all
  gather_facts: false
  any_errors_fatal: true
  vars:
    ansible_pipelining: true
  tasks:
    - name: Check that a scenario is given
      ansible.builtin.assert:
        that: bdlt_scenario is defined
        fail_msg: Name the scenario with -e bdlt_scenario=FILE
        quiet: true
      run_once: true

    - name: Pick the hosts that have nodes
      ansible.builtin.group_by:
        key: bdlt_placed
      when: bdlt_nodes | default([]) | length > 0
      changed_when: false

    - name: Check for Python 3.11 or later with venv
      ansible.builtin.command:
        argv:
          - "{{ bdlt_python | default('python3') }}"
          - -c
          - import ensurepip, sys; sys.version_info >= (3, 11) or sys.exit("set bdlt_python to Python 3.11 or later")
      when: "'bdlt_placed' in group_names"
      changed_when: false

    - name: Note where the nodes are
      ansible.builtin.set_fact:
        placement:
          bdlt_nodes: "{{ bdlt_nodes }}"
          bdlt_address: "{{ bdlt_address | default(ansible_host) | default(inventory_hostname) }}"
          bdlt_listen: "{{ bdlt_listen | default('') }}"
          bdlt_port: "{{ bdlt_port | default(7000) }}"
      when: "'bdlt_placed' in group_names"

- name: Prepare the run
  hosts: localhost
  gather_facts: false
  vars:
    placed: "{{ groups.bdlt_placed | default([]) }}"
    # Variables under `all` in the inventory are visible from any of its hosts.
    settings: "{{ hostvars[groups.all | first | default('localhost')] }}"
  tasks:
    - name: Make a private staging folder
      ansible.builtin.tempfile:
        state: directory
        prefix: bdlt-
      register: staging

    - name: Fill it
      block:
        - name: Note the settings
          ansible.builtin.set_fact:
            request:
              folder: "{{ '.' | realpath }}"
              scenario: "{{ settings.bdlt_scenario }}"
              out: "{{ settings.bdlt_out | default('out') }}"
              key: "{{ settings.bdlt_key | default(true) }}"
              staging: "{{ staging.path }}"
              hosts: "{{ dict(placed | zip(placed | map('extract', hostvars, 'placement'))) }}"

        - name: Build the wheel
          ansible.builtin.command:
            argv:
              - "{{ ansible_playbook_python }}"
              - -m
              - pip
              - wheel
              - --no-deps
              - --wheel-dir={{ staging.path }}
              - "{{ settings.bdlt_wheel | default(playbook_dir | dirname) | expanduser | realpath }}"
            expand_argument_vars: false

        - name: Check the scenario against the inventory, and pack each host's files
          ansible.builtin.command:
            argv: ["{{ ansible_playbook_python }}", -P, -m, bdlt.deploy.testbed, plan]
            stdin: "{{ request | to_json }}"
          register: planned

        - name: Note the plan
          ansible.builtin.set_fact:
            plan: "{{ planned.stdout | from_json }}"

        - name: Warn
          ansible.builtin.debug:
            msg: "{{ plan.warnings }}"
          when: plan.warnings | length > 0
      rescue:
        - name: Remove the staging folder
          ansible.builtin.file:
            path: "{{ staging.path }}"
            state: absent

        - name: Give up
          ansible.builtin.fail:
            msg: "{{ ansible_failed_result.stderr | default(ansible_failed_result.msg) }}"

- name: Run the nodes
  hosts: bdlt_placed
  gather_facts: false
  vars:
    ansible_pipelining: true
    mine: "{{ hostvars.localhost.plan.hosts[inventory_hostname] }}"
    time_limit: "{{ bdlt_time_limit | default(86400) | int }}"
    # A process is ours if it has a pid file and still works in the run's folder.
    stop_nodes: |
      running() {
        for pid in $(cat run/pids/* 2>/dev/null); do
          if [ "/proc/$pid/cwd" -ef run ]; then echo "$pid"; fi
        done
      }
      for signal in TERM KILL; do
        for pid in $(running); do kill -s "$signal" "$pid" || true; done
        for _ in $(seq 100); do
          if [ -z "$(running)" ]; then break; fi
          sleep 0.1
        done
      done
    start_nodes: |
      {% for node in mine.nodes %}
      (
        ../venv/bin/bdlt {{ node.role }} scenario.json --out out \
          {{ ('--name=' ~ node.name) | quote if node.role in ['source', 'relay'] else '' }} \
          {{ '--progress plain --no-report' if node.role == 'destination' else '' }} \
          > out/logs/{{ node.label }}.log 2>&1 &
        echo $! > pids/{{ node.label }}
        wait $!
        echo $? > out/status/{{ node.label }}
      ) &
      {% endfor %}
      wait
      touch ended
  tasks:
    - name: Install, run and wait
      block:
        # Each host has a folder of its own, because testbeds often share home folders.
        - name: Make a private folder
          ansible.builtin.file:
            path: "{{ bdlt_home | default('~/.bdlt') }}/{{ inventory_hostname }}"
            state: directory
            mode: "0700"
          register: home

        - name: Stop and remove what an interrupted run left
          ansible.builtin.shell:
            chdir: "{{ home.path }}"
            cmd: |
              {{ stop_nodes }}
              rm -rf run && mkdir -p run/pids run/out/logs run/out/status

        - name: Send the wheel, the scenario, the key and the sources' files
          ansible.builtin.copy:
            src: "{{ mine.bundle }}"
            dest: "{{ home.path }}/run/bundle.tar"
            mode: "0600"
          diff: false

        - name: Install, and at the destination compile the decoder
          ansible.builtin.shell:
            chdir: "{{ home.path }}"
            cmd: |
              set -e
              tar -xof run/bundle.tar -C run
              rm run/bundle.tar
              wanted=$(sha256sum run/*.whl run/requirements.txt)
              if [ "$wanted" != "$(cat venv/installed 2>/dev/null)" ]; then
                [ -x venv/bin/pip ] || {{ bdlt_python | default('python3') | quote }} -m venv venv
                # pip would leave the old version's compiled kernels behind.
                rm -rf venv/installed venv/lib/python3*/site-packages/protocol
                venv/bin/pip install --quiet --no-compile --no-deps --force-reinstall run/*.whl
                venv/bin/pip install --quiet --no-compile --no-warn-conflicts -r run/requirements.txt
                echo "$wanted" > venv/installed
              fi
              venv/bin/python -I -m bdlt.deploy.warming {{ mine.roles | unique | join(' ') }}

        - name: Note that this host is ready
          ansible.builtin.set_fact:
            ready: true

        - name: Go on only if every host is
          when: ansible_play_hosts_all | map('extract', hostvars) | rejectattr('ready', 'defined') | list | length == 0
          block:
            # Nothing moves before the proxy is up, so with it last all nodes join together.
            - name: Start the nodes
              ansible.builtin.shell: &start
                chdir: "{{ home.path }}/run"
                cmd: "{{ start_nodes }}"
              async: "{{ time_limit | int + 600 }}"
              poll: 0
              register: started
              when: "'proxy' not in mine.roles"

            - name: Start the nodes on the proxy's host
              ansible.builtin.shell: *start
              async: "{{ time_limit | int + 600 }}"
              poll: 0
              register: started_last
              when: "'proxy' in mine.roles"

            - name: Wait for them to end
              ansible.builtin.wait_for:
                path: "{{ home.path }}/run/ended"
                timeout: "{{ time_limit }}"
                msg: The nodes were still running after bdlt_time_limit, and are stopped.
      rescue:
        - name: Go on to clean up
          ansible.builtin.debug:
            msg: "{{ ansible_failed_task.name }} failed"
      always:
        - name: Stop and bring back
          when: home.path is defined and home is not failed
          block:
            - name: Stop what still runs, remove the key and the inputs, and pack the output
              ansible.builtin.shell:
                chdir: "{{ home.path }}"
                cmd: |
                  {{ stop_nodes }}
                  rm -rf run/key run/input run/bundle.tar
                  for _ in $(seq 20); do
                    if [ -e run/ended ] || [ -z "$(ls run/pids)" ]; then break; fi
                    sleep 0.1
                  done
                  tar -cf run/out.tar -C run/out .

            - name: Fetch the output
              ansible.builtin.fetch:
                src: "{{ home.path }}/run/out.tar"
                dest: "{{ mine.results }}"
                flat: true

            - name: Remove the run's folder, and Ansible's record of the job
              ansible.builtin.command:
                chdir: "{{ home.path }}"
                argv:
                  - rm
                  - -rf
                  - run
                  - "{{ started.results_file | default(started_last.results_file) | default('run') }}"
          rescue:
            - name: Say where the output is
              ansible.builtin.debug:
                msg: The output could not be fetched, and stays in {{ home.path }}/run/out.

- name: Gather the results
  hosts: localhost
  gather_facts: false
  tasks:
    - name: Unpack the output and merge the counters
      ansible.builtin.command:
        argv: ["{{ ansible_playbook_python }}", -P, -m, bdlt.deploy.testbed, gather]
        stdin: "{{ request | to_json }}"
      register: gathered
      failed_when: false

    - name: Remove the staging folder
      ansible.builtin.file:
        path: "{{ staging.path }}"
        state: absent

    - name: Show the outcome
      ansible.builtin.debug:
        msg: "{{ gathered.stdout_lines + gathered.stderr_lines }}"
      failed_when: gathered.rc != 0
