# A whole configuration. To add to your own, copy the rule file and the job.
rule_files:
  - alerts.yml

scrape_configs:
  - job_name: gridhelm
    scrape_interval: 15s
    static_configs:
      # One for each site, as given to --http.
      - targets: ["127.0.0.1:9750"]
