# promtool test rules deploy/prometheus/rules_test.yml
rule_files: [rules.yml]
evaluation_interval: 5s

tests:
  - name: an incident carries its place, figures and text, also while its monitor is down
    interval: 5s
    input_series:
      - series: 'up{job="modewatch", instance="a"}'
        values: 1x5 0x20
      - series: 'modewatch_incident_info{job="modewatch", instance="a", zone="north", id="i", kind="forced_oscillation", severity="critical", source="G2", channel="G2.p", unit="MW", text="Call G2."}'
        values: 1 1 stale
      - series: 'modewatch_incident_info{job="modewatch", instance="a", zone="north", id="i", kind="forced_oscillation", severity="critical", source="G2", channel="G2.p", unit="MW", text="Call G2 now.", handled="acknowledged"}'
        values: _ _ 1x3 stale
      - series: 'modewatch_incident_frequency_hertz{job="modewatch", instance="a", zone="north", id="i"}'
        values: 1.6x5 stale
      - series: 'modewatch_incident_amplitude{job="modewatch", instance="a", zone="north", id="i"}'
        values: 12 12 30x3 stale
    alert_rule_test:
      - eval_time: 0s
        alertname: Incident
        exp_alerts:
          - exp_labels: &incident {audience: operator, zone: north, id: i, kind: forced_oscillation, severity: critical, source: G2, called: "0"}
            exp_annotations:
              summary: Forced oscillation at 1.60 Hz in zone north, from G2
              description: Call G2.
              frequency_hz: "1.600"
              size: 12 MW in G2.p
      - {eval_time: 5s, alertname: IncidentHandled}
      - eval_time: 90s
        alertname: Incident
        exp_alerts:
          - exp_labels: *incident
            exp_annotations:
              summary: Forced oscillation at 1.60 Hz in zone north, from G2
              description: Call G2 now.
              frequency_hz: "1.600"
              size: 30 MW in G2.p
      - eval_time: 90s
        alertname: IncidentHandled
        exp_alerts:
          - exp_labels: {zone: north, id: i, severity: critical, handled: acknowledged}

  - name: a new incident calls every hour, an acknowledged one stands still as it eases, and a recalled one calls again
    interval: 1m
    input_series:
      - series: 'up{job="modewatch", instance="a"}'
        values: 1x65
      - series: 'modewatch_incident_info{job="modewatch", instance="a", zone="north", id="i", kind="data_loss", severity="critical", text="Lost."}'
        values: 1x60 stale _x2 1
      - series: 'modewatch_incident_info{job="modewatch", instance="a", zone="north", id="i", kind="data_loss", severity="critical", text="Lost.", handled="acknowledged"}'
        values: _x61 1 stale
      - series: 'modewatch_incident_info{job="modewatch", instance="a", zone="north", id="i", kind="data_loss", severity="warning", text="Lost.", handled="acknowledged"}'
        values: _x62 1 1 stale
    alert_rule_test:
      - eval_time: 59m
        alertname: Incident
        exp_alerts:
          - exp_labels: {audience: operator, zone: north, id: i, kind: data_loss, severity: critical, called: "0"}
            exp_annotations: &lost {summary: Data loss in zone north, description: Lost., frequency_hz: "", size: ""}
      - {eval_time: 60m20s, alertname: IncidentRelabelled}
      - eval_time: 63m
        alertname: IncidentRelabelled
        exp_alerts:
          - exp_labels: {zone: north, id: i, kind: data_loss, severity: critical, called: "0"}
      - eval_time: 63m
        alertname: Incident
        exp_alerts:
          - exp_labels: {audience: operator, zone: north, id: i, kind: data_loss, severity: critical, called: "3600"}
            exp_annotations: *lost
      - eval_time: 64m
        alertname: Incident
        exp_alerts:
          - exp_labels: {audience: operator, zone: north, id: i, kind: data_loss, severity: critical, called: "3840"}
            exp_annotations: *lost

  - name: a test incident says that it is one, and ends with it
    interval: 5s
    input_series:
      - series: 'up{job="modewatch", instance="a"}'
        values: 1x20
      - series: 'modewatch_incident_info{job="modewatch", instance="a", zone="north", id="i", kind="high_amplitude", severity="warning", test="true", text="TEST"}'
        values: 1 1 stale
    alert_rule_test:
      - eval_time: 0s
        alertname: Incident
        exp_alerts:
          - exp_labels: {audience: operator, zone: north, id: i, kind: high_amplitude, severity: warning, test: "true", called: "0"}
            exp_annotations: {summary: TEST of the routing in zone north, description: TEST, frequency_hz: "", size: ""}
      - {eval_time: 10s, alertname: Incident}

  - name: an announced test's warning is not sent, until it turns critical
    interval: 5s
    input_series:
      - series: 'up{job="modewatch", instance="a"}'
        values: 1x20
      - series: 'modewatch_incident_info{job="modewatch", instance="a", zone="north", id="i", kind="high_amplitude", severity="warning", handled="announced", text="T"}'
        values: 1 1 stale
      - series: 'modewatch_incident_info{job="modewatch", instance="a", zone="north", id="i", kind="high_amplitude", severity="critical", text="T"}'
        values: _ _ 1 1
    alert_rule_test:
      - {eval_time: 5s, alertname: Incident}
      - eval_time: 10s
        alertname: Incident
        exp_alerts:
          - exp_labels: {audience: operator, zone: north, id: i, kind: high_amplitude, severity: critical, called: "10"}
            exp_annotations: {summary: High amplitude in zone north, description: T, frequency_hz: "", size: ""}

  - name: an alarm is passed on at once, and ends when the monitor clears it
    interval: 5s
    input_series:
      - series: 'up{job="modewatch", instance="a"}'
        values: 1x20
      - series: 'modewatch_ready{job="modewatch", instance="a"}'
        values: 1x20
      - series: 'modewatch_zone_state{job="modewatch", instance="a", zone="north", state="running"}'
        values: 1x20
      - series: 'modewatch_alarm_info{job="modewatch", instance="a", zone="north", id="x", kind="low_damping", severity="warning", mode="m1"}'
        values: _x4 1x5 stale
      - series: 'modewatch_alarm_frequency_hertz{job="modewatch", instance="a", zone="north", id="x"}'
        values: _x4 0.58x5 stale
    alert_rule_test:
      - {eval_time: 15s, alertname: LowDamping}
      - eval_time: 20s
        alertname: LowDamping
        exp_alerts:
          - exp_labels: {audience: operator, zone: north, id: x, kind: low_damping, severity: warning, mode: m1}
            exp_annotations:
              summary: The 0.58 Hz mode in zone north is poorly damped.
              description: The incident's text says what to move, or what to check.
      - {eval_time: 50s, alertname: LowDamping}

  - name: an alarm outlives its monitor, until one is ready again and has no such alarm
    interval: 5s
    input_series:
      - series: 'up{job="modewatch", instance="a"}'
        values: 1 1 0x197 1x20
      - series: 'modewatch_ready{job="modewatch", instance="a"}'
        values: 1 1 stale _x197 0x9 1x10
      - series: 'modewatch_zone_state{job="modewatch", instance="a", zone="north", state="running"}'
        values: 1 1 stale _x197 0x9 1x10
      - series: 'modewatch_alarm_info{job="modewatch", instance="a", zone="north", id="x", kind="low_damping", severity="warning", mode="m1"}'
        values: 1 1 stale
      - series: 'modewatch_alarm_frequency_hertz{job="modewatch", instance="a", zone="north", id="x"}'
        values: 0.58 0.58 stale
    alert_rule_test:
      - {eval_time: 35s, alertname: ModewatchDown}
      - eval_time: 40s
        alertname: ModewatchDown
        exp_alerts:
          - exp_labels: {audience: operator, severity: critical, job: modewatch, instance: a}
            exp_annotations:
              summary: The oscillation monitor at a is down.
              description: No oscillation can be seen, and alarms in force stay as they last were.
      - eval_time: 17m
        alertname: LowDamping
        exp_alerts:
          - exp_labels: {audience: operator, zone: north, id: x, kind: low_damping, severity: warning, mode: m1}
            exp_annotations:
              summary: The 0.58 Hz mode in zone north is poorly damped.
              description: The incident's text says what to move, or what to check.
      - {eval_time: 17m30s, alertname: LowDamping}
      - {eval_time: 17m30s, alertname: ModewatchDown}

  - name: the alarm of a zone that was removed is not held
    interval: 5s
    input_series:
      - series: 'up{job="modewatch", instance="a"}'
        values: 1x20
      - series: 'modewatch_ready{job="modewatch", instance="a"}'
        values: 1x20
      - series: 'modewatch_zone_state{job="modewatch", instance="a", zone="north", state="running"}'
        values: 1 1 stale
      - series: 'modewatch_alarm_info{job="modewatch", instance="a", zone="north", id="x", kind="low_damping", severity="warning", mode="m1"}'
        values: 1 1 stale
    alert_rule_test:
      - {eval_time: 10s, alertname: LowDamping}

  - name: a monitor that is not even a target is down
    alert_rule_test:
      - eval_time: 1m
        alertname: ModewatchDown
        exp_alerts:
          - exp_labels: {audience: operator, severity: critical, job: modewatch}
            exp_annotations:
              summary: The oscillation monitor is down.
              description: No oscillation can be seen, and alarms in force stay as they last were.

  - name: a zone is blind when it says so, and when nothing comes
    interval: 5s
    input_series:
      - series: 'modewatch_zone_state{job="modewatch", instance="a", zone="north", state="blind"}'
        values: 0x11 1x20
      - series: 'modewatch_zone_silence_seconds{job="modewatch", instance="a", zone="north"}'
        values: 0x11 5+5x20
      - series: 'modewatch_zone_silence_seconds{job="modewatch", instance="a", zone="south"}'
        values: 0+5x32
      - series: 'modewatch_zone_silence_seconds{job="modewatch", instance="a", zone="west"}'
        values: 0.1x32
    alert_rule_test:
      - {eval_time: 40s, alertname: ModewatchBlind}
      - eval_time: 45s
        alertname: ModewatchBlind
        exp_alerts:
          - exp_labels: {audience: operator, severity: critical, zone: south}
            exp_annotations:
              summary: The oscillation monitor is blind in zone south.
              description: It gets no usable samples. Check the PMUs, the concentrator and the network.
      - eval_time: 2m
        alertname: ModewatchBlind
        exp_alerts:
          - exp_labels: {audience: operator, severity: critical, zone: north}
            exp_annotations:
              summary: The oscillation monitor is blind in zone north.
              description: It gets no usable samples. Check the PMUs, the concentrator and the network.
          - exp_labels: {audience: operator, severity: critical, zone: south}
            exp_annotations:
              summary: The oscillation monitor is blind in zone south.
              description: It gets no usable samples. Check the PMUs, the concentrator and the network.

  - name: each kind of alarm says what it knows
    interval: 5s
    input_series:
      - series: 'modewatch_alarm_info{job="modewatch", instance="a", zone="z", id="f", kind="forced_oscillation", source="G2"}'
        values: 1
      - series: 'modewatch_alarm_frequency_hertz{job="modewatch", instance="a", zone="z", id="f"}'
        values: 1.6
      - series: 'modewatch_alarm_info{job="modewatch", instance="a", zone="z", id="s", kind="islanding"}'
        values: "1"
      - series: 'modewatch_alarm_info{job="modewatch", instance="a", zone="z", id="h", kind="high_amplitude"}'
        values: 1
      - series: 'modewatch_alarm_info{job="modewatch", instance="a", zone="z", id="d", kind="data_loss", source="G4"}'
        values: 1
    alert_rule_test:
      - eval_time: 0s
        alertname: ForcedOscillation
        exp_alerts:
          - exp_labels: {audience: operator, zone: z, id: f, kind: forced_oscillation, source: G2}
            exp_annotations:
              summary: G2 drives zone z at 1.60 Hz.
              description: Have the plant's controls checked. Less transfer does not stop forcing.
      - eval_time: 0s
        alertname: HighAmplitude
        exp_alerts:
          - exp_labels: {audience: operator, zone: z, id: h, kind: high_amplitude}
            exp_annotations:
              summary: The swing in zone z is far above normal.
              description: Look for the low damping or forced oscillation that explains it.
      - eval_time: 0s
        alertname: Islanding
        exp_alerts:
          - exp_labels: {audience: operator, zone: z, id: s, kind: islanding}
            exp_annotations:
              summary: The stations of zone z no longer share one frequency.
              description: The grid has split. The incident's text names the smaller part.
      - eval_time: 0s
        alertname: DataLoss
        exp_alerts:
          - exp_labels: {audience: operator, zone: z, id: d, kind: data_loss, source: G4}
            exp_annotations:
              summary: Zone z lacks data from G4.
              description: An oscillation there may go unseen. The monitor's page lists the lost stations.

  - name: lasting trouble in the service is told, and a short one is not
    interval: 1m
    input_series:
      - series: 'modewatch_zone_state{job="modewatch", instance="a", zone="z", state="warming_up"}'
        values: 1x12
      - series: 'modewatch_zone_lag_seconds{job="modewatch", instance="a", zone="z"}'
        values: 0 90 0 90x9
      - series: 'modewatch_source_up{job="modewatch", instance="a", source="pdc"}'
        values: 1 0 1 0x9
      - series: 'modewatch_broker_connected{job="modewatch", instance="a"}'
        values: 1 0 1 0x9
      - series: 'modewatch_storage_failing{job="modewatch", instance="a", store="history"}'
        values: 0 1 0 1x9
      - series: 'modewatch_zone_failures_total{job="modewatch", instance="a", zone="z"}'
        values: 0x5 1x6
      - series: 'modewatch_output_failed{job="modewatch", instance="a", output="iec104"}'
        values: 0x5 1x6
      - series: 'modewatch_reload_failed{job="modewatch", instance="a"}'
        values: 0 1 0 1x9
    alert_rule_test:
      - {eval_time: 3m, alertname: ModewatchNoVerdict}
      - {eval_time: 3m, alertname: ModewatchLagging}
      - {eval_time: 3m, alertname: ModewatchSourceDown}
      - {eval_time: 3m, alertname: ModewatchBrokerLost}
      - {eval_time: 3m, alertname: ModewatchStorageFailing}
      - {eval_time: 3m, alertname: ModewatchEngineFailed}
      - {eval_time: 3m, alertname: ModewatchOutputFailed}
      - {eval_time: 3m, alertname: ModewatchReloadFailed}
      - eval_time: 10m
        alertname: ModewatchNoVerdict
        exp_alerts:
          - exp_labels: {audience: operator, severity: warning, zone: z}
            exp_annotations:
              summary: The oscillation monitor has no estimates of zone z after ten minutes.
              description: It needs two minutes of unbroken data. Look for a source that comes and goes.
      - eval_time: 10m
        alertname: ModewatchLagging
        exp_alerts:
          - exp_labels: {audience: administrator, severity: warning, zone: z}
            exp_annotations:
              summary: Zone z is 1m 30s behind the present.
              description: Its alarms come that much later. Check the host's load and the source.
      - eval_time: 10m
        alertname: ModewatchSourceDown
        exp_alerts:
          - exp_labels: {audience: administrator, job: modewatch, severity: warning, source: pdc}
            exp_annotations:
              summary: Source pdc does not stream.
              description: The monitor's page and its log give the cause.
      - eval_time: 10m
        alertname: ModewatchBrokerLost
        exp_alerts:
          - exp_labels: {audience: administrator, job: modewatch, instance: a, severity: critical}
            exp_annotations:
              summary: The alarms of the monitor at a do not reach MQTT.
              description: The broker is down or denies them, as the log says. They wait, and are sent once it takes them.
      - eval_time: 10m
        alertname: ModewatchStorageFailing
        exp_alerts:
          - exp_labels: {audience: administrator, job: modewatch, instance: a, severity: warning, store: history}
            exp_annotations:
              summary: The monitor at a cannot write its history.
              description: Check the free space and the permissions of its storage folder.
      - eval_time: 10m
        alertname: ModewatchEngineFailed
        exp_alerts:
          - exp_labels: {audience: administrator, job: modewatch, severity: warning, zone: z}
            exp_annotations:
              summary: The analysis of zone z failed and was started again.
              description: The monitor's log has the cause.
      - eval_time: 10m
        alertname: ModewatchOutputFailed
        exp_alerts:
          - exp_labels: {audience: administrator, job: modewatch, instance: a, severity: warning, output: iec104}
            exp_annotations:
              summary: The iec104 output of the monitor at a has failed.
              description: Its peers may lack alarms or phasors. The monitor's log has the cause.
      - eval_time: 10m
        alertname: ModewatchReloadFailed
        exp_alerts:
          - exp_labels: {audience: administrator, job: modewatch, instance: a, severity: warning}
            exp_annotations:
              summary: The monitor at a has refused its new configuration.
              description: The one from before stays in force. Mend the file before the next restart.
