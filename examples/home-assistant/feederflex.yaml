# A Home Assistant package that lends a battery to a feederflex agent. See docs/mqtt.md.
# Change the entities, and the two scripts, to those of your own integration.

script:
  battery_hold_power:
    fields:
      watts:
        description: Positive to charge, negative to discharge
    sequence:
      - action: number.set_value
        target: { entity_id: number.battery_power_setpoint }
        data: { value: "{{ watts }}" }
      - action: select.select_option
        target: { entity_id: select.battery_mode }
        data: { option: Manual }
  battery_own_control:
    sequence:
      - action: select.select_option
        target: { entity_id: select.battery_mode }
        data: { option: Self-consumption }

automation:
  # A sensor that is unavailable is sent as that word, and the agent then stops believing it.
  # The time shows a meter that has frozen.
  - alias: feederflex readings
    triggers:
      - trigger: time_pattern
        seconds: /10
    actions:
      - action: mqtt.publish
        data:
          topic: home/energy
          payload: >-
            {{ {
              "grid_w": states("sensor.grid_power"),
              "grid_time": as_timestamp(states.sensor.grid_power.last_reported),
              "volts": states("sensor.grid_voltage"),
              "pv_w": states("sensor.pv_power"),
              "battery_w": states("sensor.battery_power"),
              "soc": states("sensor.battery_level")
            } | tojson }}

  # Each message starts this afresh. So the last action is reached on a release, when a set-point
  # has not been renewed in time, and when Home Assistant starts.
  - alias: feederflex set-point
    mode: restart
    triggers:
      - trigger: mqtt
        topic: home/battery/setpoint
      - trigger: homeassistant
        event: start
    actions:
      - if: >-
          {{ trigger.platform == "mqtt" and not trigger.payload_json.release
             and trigger.payload_json.expires_s > as_timestamp(now()) }}
        then:
          - action: script.battery_hold_power
            data: { watts: "{{ trigger.payload_json.battery }}" }
            continue_on_error: true
          - delay: { seconds: "{{ trigger.payload_json.valid_s }}" }
      - action: script.battery_own_control
