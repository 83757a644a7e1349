# The monitor decides its incidents and alarms, with their levels and hold times. These rules pass them on,
# and watch the monitor.
groups:
  - name: modewatch-incidents
    rules:
      # Each open incident, with its frequency (or 0) as the value. While no ready monitor serves its
      # zone, the last value is held: a monitor that dies must not send "resolved".
      - record: modewatch:incident_open:hertz
        expr: |
          max by (zone, id, kind, severity, source, terminal, channel, unit, test, handled, text) (
            modewatch_incident_info * on (instance, zone, id) group_left () modewatch_incident_frequency_hertz
            or modewatch_incident_info * 0
          )
          or on (zone, id) (
            modewatch:incident_open:hertz
            and on () (up{job="modewatch"} == 0 or absent(up{job="modewatch"}) or modewatch_ready == 0)
            unless on (zone) (modewatch_zone_state and on (instance) modewatch_ready == 1)
          )

      - record: modewatch:incident_open:amplitude
        expr: |
          max by (zone, id) (modewatch_incident_amplitude)
          or (modewatch:incident_open:amplitude and on (zone, id) modewatch:incident_open:hertz)

      # When the control room was last called to a new incident: as it became new, and then every hour.
      - record: modewatch:incident_called:seconds
        expr: |
          (modewatch:incident_called:seconds > time() - 3600 and on (zone, id) modewatch:incident_open:hertz{handled=""})
          or floor(max by (zone, id) (modewatch:incident_open:hertz{handled=""}) * 0 + time())

      # Each change of these labels is sent. They stand still while the incident is acknowledged or shelved, so
      # nothing is sent then. Muting it instead would make Alertmanager forget that it owes a "resolved".
      # The warning of an announced test is not sent at all.
      - record: modewatch:incident_sent:hertz
        expr: |
          max by (zone, id, kind, severity, source, test) (modewatch:incident_open:hertz{handled=""})
            * on (zone, id) group_left (called) count_values by (zone, id) ("called", modewatch:incident_called:seconds)
          or on (zone, id) (modewatch:incident_sent:hertz and on (zone, id) modewatch:incident_open:hertz)
          or on (zone, id) max by (zone, id, kind, severity, source, test) (modewatch:incident_open:hertz{handled!="announced"})

      # The text and the size change more often, so they are looked up.
      - alert: Incident
        expr: modewatch:incident_sent:hertz
        labels: {audience: operator}
        annotations:
          summary: >-
            {{ if $labels.test }}TEST of the routing
            {{- else if eq $labels.kind "low_damping" }}Low damping
            {{- else if eq $labels.kind "forced_oscillation" }}Forced oscillation
            {{- else if eq $labels.kind "high_amplitude" }}High amplitude
            {{- else if eq $labels.kind "islanding" }}Islanding
            {{- else }}Data loss{{ end }}
            {{- if $value }} at {{ printf "%.2f" $value }} Hz{{ end }} in zone {{ $labels.zone }}
            {{- with $labels.source }}, from {{ . }}{{ end }}
          description: >-
            {{ with printf "modewatch:incident_open:hertz{zone=%q,id=%q}" $labels.zone $labels.id | query }}
            {{- . | first | label "text" }}{{ end }}
          frequency_hz: '{{ if $value }}{{ printf "%.3f" $value }}{{ end }}'
          size: >-
            {{ $own := printf "{zone=%q,id=%q}" $labels.zone $labels.id }}
            {{- with print "modewatch:incident_open:amplitude" $own | query }}{{ . | first | value | printf "%.3g" }}
            {{- with print "modewatch:incident_open:hertz" $own | query }} {{ . | first | label "unit" }}
            in {{ . | first | label "channel" }}{{ end }}{{ end }}

      # For 15 minutes Prometheus repeats that an incident's former labels have ended, and each repeat would be
      # sent. This mutes them once the first has gone out. See alertmanager.yml.
      - alert: IncidentRelabelled
        expr: |
          last_over_time(modewatch:incident_sent:hertz[20m]) unless modewatch:incident_sent:hertz
          and on (zone, id) modewatch:incident_sent:hertz
        for: 30s

      # It shows on Alertmanager's page, and is sent to nobody.
      - alert: IncidentHandled
        expr: max by (zone, id, severity, handled) (modewatch:incident_open:hertz{handled!=""})

  - name: modewatch-grid
    rules:
      # Each alarm in force, held in the same way.
      - record: modewatch:alarm_in_force:hertz
        expr: |
          max by (zone, id, kind, severity, mode, source) (
            modewatch_alarm_info * on (instance, zone, id) group_left () modewatch_alarm_frequency_hertz
            or modewatch_alarm_info * 0
          )
          or on (zone, id) (
            modewatch:alarm_in_force:hertz
            and on () (up{job="modewatch"} == 0 or absent(up{job="modewatch"}) or modewatch_ready == 0)
            unless on (zone) (modewatch_zone_state and on (instance) modewatch_ready == 1)
          )

      - alert: LowDamping
        expr: modewatch:alarm_in_force:hertz{kind="low_damping"}
        labels: {audience: operator}
        annotations:
          summary: The {{ printf "%.2f" $value }} Hz mode in zone {{ $labels.zone }} is poorly damped.
          description: The incident's text says what to move, or what to check.

      - alert: ForcedOscillation
        expr: modewatch:alarm_in_force:hertz{kind="forced_oscillation"}
        labels: {audience: operator}
        annotations:
          summary: >-
            {{ or $labels.source "An unknown source" }} drives zone {{ $labels.zone }}
            at {{ printf "%.2f" $value }} Hz.
          description: Have the plant's controls checked. Less transfer does not stop forcing.

      - alert: HighAmplitude
        expr: modewatch:alarm_in_force:hertz{kind="high_amplitude"}
        labels: {audience: operator}
        annotations:
          summary: >-
            The swing in zone {{ $labels.zone }} is far above normal
            {{- if $value }} at {{ printf "%.2f" $value }} Hz{{ end }}.
          description: Look for the low damping or forced oscillation that explains it.

      - alert: Islanding
        expr: modewatch:alarm_in_force:hertz{kind="islanding"}
        labels: {audience: operator}
        annotations:
          summary: The stations of zone {{ $labels.zone }} no longer share one frequency.
          description: The grid has split. The incident's text names the smaller part.

      - alert: DataLoss
        expr: modewatch:alarm_in_force:hertz{kind="data_loss"}
        labels: {audience: operator}
        annotations:
          summary: Zone {{ $labels.zone }} lacks data{{ with $labels.source }} from {{ . }}{{ end }}.
          description: An oscillation there may go unseen. The monitor's page lists the lost stations.

  - name: modewatch-service
    rules:
      - alert: ModewatchDown
        expr: up{job="modewatch"} == 0 or absent(up{job="modewatch"})
        for: 30s
        labels: {audience: operator, severity: critical}
        annotations:
          summary: The oscillation monitor{{ with $labels.instance }} at {{ . }}{{ end }} is down.
          description: No oscillation can be seen, and alarms in force stay as they last were.

      # Silence also catches a zone that never had data, and an analysis that has stopped.
      - alert: ModewatchBlind
        expr: |
          max by (zone) (modewatch_zone_state{state="blind"} == 1 or modewatch_zone_silence_seconds > 30)
        for: 10s
        labels: {audience: operator, severity: critical}
        annotations:
          summary: The oscillation monitor is blind in zone {{ $labels.zone }}.
          description: It gets no usable samples. Check the PMUs, the concentrator and the network.

      - alert: ModewatchNoVerdict
        expr: max by (zone) (modewatch_zone_state{state=~"waiting|warming_up"} == 1)
        for: 10m
        labels: {audience: operator, severity: warning}
        annotations:
          summary: The oscillation monitor has no estimates of zone {{ $labels.zone }} after ten minutes.
          description: It needs two minutes of unbroken data. Look for a source that comes and goes.

      - alert: ModewatchLagging
        expr: max by (zone) (modewatch_zone_lag_seconds) > 10
        for: 2m
        labels: {audience: administrator, severity: warning}
        annotations:
          summary: Zone {{ $labels.zone }} is {{ humanizeDuration $value }} behind the present.
          description: Its alarms come that much later. Check the host's load and the source.

      - alert: ModewatchSourceDown
        expr: max without (instance) (modewatch_source_up) == 0
        for: 1m
        labels: {audience: administrator, severity: warning}
        annotations:
          summary: Source {{ $labels.source }} does not stream.
          description: The monitor's page and its log give the cause.

      - alert: ModewatchBrokerLost
        expr: modewatch_broker_connected == 0
        for: 1m
        labels: {audience: administrator, severity: critical}
        annotations:
          summary: The alarms of the monitor at {{ $labels.instance }} do not reach MQTT.
          description: The broker is down or denies them, as the log says. They wait, and are sent once it takes them.

      - alert: ModewatchStorageFailing
        expr: modewatch_storage_failing == 1
        for: 1m
        labels: {audience: administrator, severity: warning}
        annotations:
          summary: The monitor at {{ $labels.instance }} cannot write its {{ $labels.store }}.
          description: Check the free space and the permissions of its storage folder.

      - alert: ModewatchEngineFailed
        expr: max without (instance) (increase(modewatch_zone_failures_total[15m])) > 0
        labels: {audience: administrator, severity: warning}
        annotations:
          summary: The analysis of zone {{ $labels.zone }} failed and was started again.
          description: The monitor's log has the cause.

      - alert: ModewatchOutputFailed
        expr: modewatch_output_failed == 1
        labels: {audience: administrator, severity: warning}
        annotations:
          summary: The {{ $labels.output }} output of the monitor at {{ $labels.instance }} has failed.
          description: Its peers may lack alarms or phasors. The monitor's log has the cause.

      - alert: ModewatchReloadFailed
        expr: modewatch_reload_failed == 1
        for: 5m
        labels: {audience: administrator, severity: warning}
        annotations:
          summary: The monitor at {{ $labels.instance }} has refused its new configuration.
          description: The one from before stays in force. Mend the file before the next restart.
