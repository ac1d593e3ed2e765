//! Each tool's export, and what the numbers in it mean.

use super::{analyze, fixture, series};

#[test]
fn every_tools_export_gives_the_same_rate() {
    let bits = ["--values", "bits-per-second"];
    let out = ["--column", "out"];
    let xport = ["--column", "out", "--values", "bytes-per-second"];
    let cases: [(&str, &[&str], f64); 22] = [
        ("grafana.csv", &[], 15.0),
        ("prometheus.json", &["--column", "wan0"], 15.0),
        ("rrdtool-fetch.txt", &out, 300.0),
        ("rrdtool-xport.xml", &xport, 300.0),
        ("rrdtool-xport.json", &xport, 300.0),
        ("sadf.csv", &["--column", "wan0 tx"], 600.0),
        ("sadf.json", &["--column", "wan0 tx"], 600.0),
        ("sar-all.txt", &["--column", "wan0 tx"], 600.0),
        ("vnstat-2.6.json", &["--column", "wan0 tx"], 300.0),
        ("vnstat-1.json", &["--column", "wan0 tx"], 3600.0),
        ("cloudwatch-statistics.json", &[], 300.0),
        ("cloudwatch-data.json", &["--column", "NetworkOut", "--values", "bytes"], 300.0),
        ("zabbix-trends.csv", &bits, 60.0),
        ("zabbix-plain.txt", &bits, 60.0),
        ("zabbix-api.json", &bits, 60.0),
        ("zabbix-export.ndjson", &["--column", "sent", "--values", "bits-per-second"], 60.0),
        ("librenms-bill.json", &out, 300.0),
        ("librenms-bill.tsv", &["--column", "out_delta", "--values", "bytes"], 300.0),
        ("spreadsheet-utf16.txt", &[], 60.0),
        ("counter32.csv", &["--values", "counter32"], 300.0),
        ("wireshark-io-graph.csv", &["--values", "bytes"], 0.1),
        ("tshark-io-stat.txt", &[], 0.2),
    ];
    for (name, flags, resolution) in cases {
        println!("{name}");
        analyze(fixture(name), flags).has("mean_rate", 1e6).has("resolution_seconds", resolution);
    }
}

#[test]
fn the_exports_of_the_field_have_their_known_totals() {
    let cases: Vec<serde_json::Value> =
        serde_json::from_slice(&fixture("field/cases.json")).unwrap();
    assert_eq!(cases.len(), 40);
    for case in cases {
        println!("{}", case["kind"]);
        let flags: Vec<&str> =
            case["flags"].as_array().unwrap().iter().flat_map(|flag| flag.as_str()).collect();
        let answer =
            analyze(fixture(&format!("field/{}", case["file"].as_str().unwrap())), &flags).answer();
        for (key, wanted) in case["want"].as_object().unwrap() {
            // An interval that a reboot or a false reading hides is one in two hundred.
            let tolerance = if key == "bytes" || key == "packets" { 0.0 } else { 0.005 };
            let (found, wanted) =
                (answer["input"][key].as_f64().unwrap(), wanted.as_f64().unwrap());
            assert!((found - wanted).abs() <= tolerance * wanted, "{key} is {found}, not {wanted}");
        }
    }
}

#[test]
fn sar_is_read_in_any_locale_and_with_its_own_multiples() {
    let sar = |rows: &str| {
        analyze(
            format!("Linux 6.1.0 (gw) \t14.03.2024 \t_x86_64_\t(4 CPU)\n\n{rows}"),
            &["--column", "wan0 tx"],
        )
    };
    sar("23:58:00 IFACE rxpck/s txpck/s rxkB/s txkB/s\n23:59:00 wan0 1,00 1,00 5,00 1000,50\n\
         00:00:00 wan0 1,00 1,00 5,00 999,50\nDurchschn.: wan0 1,00 1,00 5,00 1000,00\n")
    .has("bytes", 120.0 * 1_024_000.0);
    sar("10:00:00 rxpck/s txpck/s rxkB/s txkB/s %ifutil IFACE\n10:00:01 1.00 1.00 0.0B 2.0M 0.1% wan0\n\
         10:00:02 1.00 1.00 0.0B 3.0k 0.0% wan0\n10:00:03 1.00 1.00 0.0B 80.0B 0.0% wan0\n")
        .has("bytes", 2.0 * 1024.0 * 1024.0 + 3.0 * 1024.0 + 80.0);
}

#[test]
fn a_windows_counter_log_has_the_month_first() {
    let log = "\"(PDH-TSV 4.0) (W. Europe Standard Time)(-60)\"\t\"\\\\GW\\Network Interface(Intel[R] 10 Gbps)\\Bytes Total/sec\"\r\n\
        \"03/04/2024 10:00:00.000\"\t\"100\"\r\n\"03/05/2024 10:00:00.000\"\t\"-1\"\r\n\"03/06/2024 10:00:00.000\"\t\"200\"\r\n\
        \"03/07/2024 10:00:00.000\"\t\"300\"\r\n\"03/08/2024 10:00:00.000\"\t\"200\"\r\nThe command completed successfully.\r\n";
    analyze(log, &[]).has("mean_rate", 200.0).has("resolution_seconds", 86_400.0);
}

#[test]
fn prtgs_kilobytes_have_1024_bytes_and_its_raw_columns_count_bytes() {
    let file = fixture("field/prtg-historic.csv");
    for column in ["Traffic Out (volume)", "Traffic Out (volume)(RAW)", "Traffic Out (speed)(RAW)"]
    {
        analyze(&file, &["--column", column]).has("mean_rate", 82_824.0);
    }
}

#[test]
fn cloudwatchs_average_of_amounts_is_not_the_traffic() {
    let text =
        String::from_utf8(fixture("cloudwatch-statistics.json")).unwrap().replace("Sum", "Maximum");
    analyze(&text, &[]).is_refused(&["--values"]);
    analyze(&text, &["--values", "bytes"]).says("the sum of its amounts");
    analyze(text.replace("Bytes", "Kilobits/Second"), &[]).has("mean_rate", 6e7 * 125.0);
}

#[test]
fn any_list_of_json_records_is_a_table() {
    let rows = r#"[{"at":"2024-03-14T10:00:00Z","port":"a","kbps":8},{"at":"2024-03-14T10:00:00Z","port":"b","kbps":80},
        {"port":"a","at":"2024-03-14T10:01:00Z","kbps":24},{"at":"2024-03-14T10:01:00Z","port":"b","kbps":null}]"#;
    analyze(rows, &["--column", "a"]).has("mean_rate", 2000.0);
    analyze(format!(r#"{{"ok":true,"rows":{rows}}}"#), &[]).is_refused(&["a kbps", "b kbps"]);
    let lists =
        r#"{"unit":"kB/s","in":[{"t":0,"v":1},{"t":5,"v":1}],"out":[{"t":0,"v":2},{"t":5,"v":4}]}"#;
    analyze(lists, &["--column", "out"]).has("mean_rate", 3000.0);
    analyze(r#"{"name":"fluidmon","version":1}"#, &[]).is_refused(&["export it as CSV"]);
}

#[test]
fn exports_survive_being_pasted_or_saved_again() {
    let text = |name| String::from_utf8(fixture(name)).unwrap();
    let fenced = format!("```json\n{}```\n", text("prometheus.json"));
    analyze(fenced, &["--column", "wan0"]).has("mean_rate", 1e6);
    let sheet = text("sadf.csv").replace(';', ",").to_uppercase();
    analyze(sheet, &["--column", "wan0 tx"]).has("mean_rate", 1e6);
    let below_the_axis = series("B/s", [-5, 0, -10]);
    analyze(below_the_axis, &[]).has("mean_rate", 5.0).says("minus signs");
}

#[test]
fn an_mrtg_log_is_read_without_its_padding_and_its_coarse_past() {
    let bytes = 1e6 * 1384.0 + 386_666.0 * 300.0;
    analyze(fixture("mrtg.log"), &["--column", "out"])
        .has("bytes", bytes)
        .has("duration_seconds", 1684.0);
    let times = (0..10).map(|row| 300 * row).chain((2..9).map(|row| 1800 * row));
    let rows: String = times
        .map(|age| {
            format!("{} {1} 5 {1} 5\n", 1_700_001_000 - age, if age < 3000 { 1000 } else { 7 })
        })
        .collect();
    analyze(format!("1700001000 99 99\n{rows}"), &["--column", "in"])
        .has("bytes", 3e6)
        .says("five-minute");
}

#[test]
fn a_bare_list_of_packets_is_refused_with_the_flag_that_reads_it() {
    let list = "0.5 100\n0.513 1500\n1.5 60\n1.57 900\n1.9 40\n";
    analyze(list, &[]).is_refused(&["--values packet-sizes"]);
    analyze("100\n1500\n60\n", &[]).is_refused(&["--interval"]);
}

#[test]
fn lists_of_packets_are_read_as_packets() {
    analyze(fixture("wireshark.csv"), &[]).has("packets", 20.0).has("duration_seconds", 0.019);
    analyze(fixture("tshark-fields.tsv"), &[]).has("bytes", 11_000.0).has("duration_seconds", 0.01);
    let fields = "frame.time_epoch tcp.srcport udp.srcport frame.len\n0.1 443  100\n0.2  53 60\n0.3 443  1500\n";
    analyze(fields, &[]).has("bytes", 1660.0);
    analyze("frame.time_relative,frame.len\n'0.1','100'\n'0.2','60'\n", &[]).has("bytes", 160.0);
    let sizes = ["--values", "packet-sizes"];
    analyze("time,port,size\n0.1,53,100\n0.3,22,60\n", &sizes).has("bytes", 160.0);
    analyze("0.5 100\n0.75 1500\n1.5 60\n", &sizes)
        .has("bytes", 1660.0)
        .has("duration_seconds", 1.0);
    analyze("0,5 100\n0,75 1500\n1,5 60\n", &sizes)
        .has("bytes", 1660.0)
        .has("duration_seconds", 1.0);
    analyze("1\t0.5\t100\n2\t0.75\t1500\n3\t1.5\t60\n", &sizes)
        .has("bytes", 1660.0)
        .has("duration_seconds", 1.0);
}

#[test]
fn times_since_the_packet_before_are_refused() {
    let rows: String = (0..200).map(|row| format!("0.00{},100\n", row * 7 % 11)).collect();
    analyze(format!("Time,Length\n{rows}"), &[]).is_refused(&["not in time order"]);
}

#[test]
fn values_without_times_need_an_interval() {
    analyze("100\n300\n200\n", &["--values", "bytes"]).is_refused(&["--interval"]);
    for (values, rate) in
        [("bytes", 100.0), ("bits", 12.5), ("bytes-per-second", 200.0), ("bits-per-second", 25.0)]
    {
        analyze("100\n300\n200\n", &["--values", values, "--interval", "2s"])
            .has("mean_rate", rate);
    }
}

#[test]
fn several_series_are_listed() {
    analyze(fixture("prometheus.json"), &[]).is_refused(&[
        "--column",
        "device=lan0",
        "device=wan0",
    ]);
    analyze(fixture("sadf.csv"), &[]).is_refused(&["4 series", "lo rxkB/s", "wan0 txkB/s"]);
    analyze(fixture("mrtg.log"), &["--column", "wan"]).is_refused(&["no series", "in\n", "out"]);
    let stacked = "Series;Time;Value\na;0;1\na;10;2\na;20;3\nb;0;10\nb;10;30\nb;20;20\n";
    analyze(stacked, &["--values", "bytes"]).is_refused(&["a Value", "b Value"]);
    analyze(stacked, &["--values", "bytes", "--column", "b"]).has("bytes", 60.0);
    analyze("0;1\n10;2\n20;3\n0;10\n10;30\n20;20\n", &["--values", "bytes"])
        .is_refused(&["several series"]);
}

#[test]
fn nothing_is_guessed_about_bits_bytes_and_counters() {
    analyze(series("bytes", [5, 9, 7]), &[]).is_refused(&["--values"]);
    analyze(series("wan", 0..12), &[]).is_refused(&["keep rising", "--values counter"]);
    analyze(series("MB/S", [5, 9, 7]), &[]).is_refused(&["bits or bytes"]);
    analyze(series("MB/S", [5, 9, 7]), &["--values", "bytes-per-second"]).has("mean_rate", 7e6);
    analyze(series("Mbit/s", [5, 9, 7]), &["--values", "bytes-per-second"])
        .is_refused(&["contradicts"]);
    analyze(series("wan", ["5 kp/s", "9 kp/s"]), &["--values", "bytes"])
        .is_refused(&["not bits or bytes"]);
    analyze(series("wan", 0..30), &["--values", "bytes"]).says("keep rising");
    analyze(series("wan", [5, 9, 7].repeat(9)), &["--values", "counter"])
        .is_refused(&["values fall"]);
    analyze(series("wan", [1u64 << 33, 1 << 34]), &["--values", "counter32"])
        .is_refused(&["32 bits"]);
    analyze(fixture("counter32.csv"), &["--values", "counter"]).says("--values counter32");
}

#[test]
fn each_of_grafanas_cells_has_its_own_unit() {
    let cells = ["500 mb/s", "7.5 b/s", "8 kb/s", "1 Kib/s", "0 b/s"];
    analyze(series("wan 10 Gbit/s", cells), &[]).has("bytes", (8.0 + 8000.0 + 1024.0) * 10.0 / 8.0);
    analyze(series("wan", ["8 kb/s", "8", "8 kb/s"]), &[]).is_refused(&["line 3", "no unit"]);
}

#[test]
fn counters_keep_their_digits_and_bridge_a_missed_poll() {
    let readings = [0u64, 100, 0, 300, 400].map(|gain| ((1 << 60) + gain).to_string());
    let text = series("octets", readings).replace("020,1152921504606846976", "020,");
    analyze(text, &["--values", "counter"]).has("bytes", 400.0).has("duration_seconds", 40.0);
}

#[test]
fn a_counter_that_is_refreshed_slowly_has_that_resolution() {
    let rows: String = (0..200)
        .map(|tenth| format!("{:.1} {}\n", f64::from(tenth) / 10.0, tenth / 20 * 2000))
        .collect();
    analyze(rows, &["--values", "counter"]).has("resolution_seconds", 2.0).has("mean_rate", 1000.0);
}

#[test]
fn what_is_not_an_export_is_named() {
    let cases: [(&[u8], &str); 9] = [
        (b"", "empty"),
        (b"PK\x03\x04....", "save the sheet as CSV"),
        (b"RRD\x000003\x00", "rrdtool fetch"),
        (b"\x7fELF\x02\x01\x01\x00", "neither"),
        (b"<!DOCTYPE html><html>Log in</html>", "web page"),
        (b"time,bytes\n", "no rows"),
        (br#"{"status":"error","errorType":"bad_data","error":"x"}"#, "bad_data"),
        (br#"{"data":{"result":[{"metric":{},"value":[1,"2"]}]}}"#, "query_range"),
        (br#"{"data":{"result":[{"metric":{},"val"#, "cut short"),
    ];
    for (input, words) in cases {
        analyze(input, &[]).is_refused(&[words]);
    }
    analyze(fixture("grafana.csv"), &["--filter", "tcp"]).is_refused(&["--filter is for captures"]);
}

#[test]
fn tsharks_own_column_names_need_no_flag() {
    let rows = (0..20).map(|row| format!("{}\t0.{row:03}000\tTCP\t1000\n", row + 1));
    let headings = "_ws.col.No.\t_ws.col.Time\t_ws.col.Protocol\t_ws.col.Length\n".to_owned();
    analyze(headings + &rows.collect::<String>(), &[]).has("packets", 20.0).has("bytes", 20_000.0);
}

#[test]
fn a_counter_that_was_sorted_by_local_time_in_autumn_shows_no_burst() {
    let answer = analyze(fixture("counter-autumn-sorted.csv"), &[]).says("summer time").answer();
    let need = answer["required_capacity"].as_f64().unwrap();
    assert!((2.4e6..3.1e6).contains(&need), "{need}");
}
