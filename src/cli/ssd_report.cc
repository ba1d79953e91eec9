#include "cli/ssd_report.h"

#include <optional>
#include <string>

#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include "cli/output.h"
#include "cli/units.h"

namespace nearfs::cli {
namespace {

double InMicroseconds(Duration time) {
  return std::chrono::duration<double, std::micro>(time).count();
}

// With three digits or more, and no exponent unless it is tiny.
std::string Rounded(double number) {
  return number >= 100 ? fmt::format("{:.0f}", number) : fmt::format("{:.3g}", number);
}

std::string FormatLatency(Duration time) {
  const double us = InMicroseconds(time);
  if (us < 1e3) return Rounded(us) + "us";
  return us < 1e6 ? Rounded(us / 1e3) + "ms" : Rounded(us / 1e6) + "s";
}

std::vector<std::string> TrafficRow(const std::string& name, const ssd::Traffic& traffic,
                                    const ssd::Report& report) {
  std::vector<std::string> row = {name, std::to_string(traffic.requests),
                                  Rounded(report.PerSecond(traffic.requests)),
                                  Rounded(report.PerSecond(traffic.bytes) / 1e6)};
  for (const Duration time :
       {traffic.mean, traffic.p50, traffic.p90, traffic.p99, traffic.p999, traffic.most}) {
    row.push_back(FormatLatency(time));
  }
  return row;
}

void PrintWear(const ssd::Report& report) {
  const std::optional<double> amplification = report.write_amplification();
  if (!amplification) return Print("Nothing is written, so nothing wears.");
  const ssd::EraseCounts& erases = report.erases;
  std::vector<std::vector<std::string>> rows = {
      {"Write amplification",
       fmt::format("{:.2f} ({} to flash for {} from the host)", *amplification,
                   FormatSize(report.wear.flash_bytes), FormatSize(report.wear.host_bytes))},
      {"Erases of a block", fmt::format("{} to {}, mean {:.2f}, standard deviation {:.2f}",
                                        erases.least, erases.most, erases.mean, erases.deviation)},
      {"Endurance", Rounded(*report.endurance_bytes() / 1e12) + " TB written"}};
  if (const std::optional<double> years = report.life_years()) {
    rows.push_back({"Life", fmt::format("{} years at {} GB a day", Rounded(*years),
                                        Rounded(report.written_bytes_per_day / 1e9))});
  }
  PrintTable(rows);
  if (!report.steady) {
    Print("\nThis is a new drive, which flatters it. --steady wears it in first.");
  } else if (report.short_trace) {
    Print(
        "\nThe trace writes less than its files hold, which flatters the drive. Record for "
        "longer.");
  }
}

nlohmann::ordered_json TrafficJson(const ssd::Traffic& traffic, const ssd::Report& report) {
  return {{"requests", traffic.requests},
          {"bytes", traffic.bytes},
          {"requests_per_second", report.PerSecond(traffic.requests)},
          {"bytes_per_second", report.PerSecond(traffic.bytes)},
          {"latency_us",
           {{"mean", InMicroseconds(traffic.mean)},
            {"p50", InMicroseconds(traffic.p50)},
            {"p90", InMicroseconds(traffic.p90)},
            {"p99", InMicroseconds(traffic.p99)},
            {"p999", InMicroseconds(traffic.p999)},
            {"max", InMicroseconds(traffic.most)}}}};
}

nlohmann::ordered_json NumberOrNull(std::optional<double> number) {
  return number ? nlohmann::ordered_json(*number) : nullptr;
}

}  // namespace

void PrintPrediction(const ssd::Report& report) {
  const ssd::Drive& drive = report.drive;
  Print(fmt::format("Simulated {} on {}: {} of {}, {} mapping, over-provisioning {}\n",
                    FormatLatency(report.elapsed), drive.name, FormatSize(drive.capacity_bytes()),
                    NameOf(drive.chip.cell), NameOf(drive.mapping), drive.over_provisioning));
  std::vector<std::vector<std::string>> rows = {
      {"", "requests", "per s", "MB/s", "mean", "50%", "90%", "99%", "99.9%", "max"}};
  for (const auto& [name, traffic] : {std::pair("read", report.reads),
                                      {"write", report.writes},
                                      {"trim", report.trims},
                                      {"flush", report.flushes}}) {
    if (traffic.requests > 0) rows.push_back(TrafficRow(name, traffic, report));
  }
  PrintTable(rows);
  Print("");
  PrintWear(report);
}

void PrintPredictionAsJson(const ssd::Report& report) {
  const ssd::Drive& drive = report.drive;
  const nlohmann::ordered_json json = {
      {"simulated", true},
      {"drive",
       {{"name", drive.name},
        {"capacity_bytes", drive.capacity_bytes()},
        {"flash", NameOf(drive.chip.cell)},
        {"mapping", NameOf(drive.mapping)},
        {"over_provisioning", drive.over_provisioning}}},
      {"elapsed_seconds", std::chrono::duration<double>(report.elapsed).count()},
      {"read", TrafficJson(report.reads, report)},
      {"write", TrafficJson(report.writes, report)},
      {"trim", TrafficJson(report.trims, report)},
      {"flush", TrafficJson(report.flushes, report)},
      {"steady", report.steady},
      {"short_trace", report.short_trace},
      {"host_written_bytes", report.wear.host_bytes},
      {"flash_written_bytes", report.wear.flash_bytes},
      {"collected_bytes", report.wear.collected_bytes},
      {"write_amplification", NumberOrNull(report.write_amplification())},
      {"erases",
       {{"min", report.erases.least},
        {"max", report.erases.most},
        {"mean", report.erases.mean},
        {"standard_deviation", report.erases.deviation}}},
      {"endurance_bytes", NumberOrNull(report.endurance_bytes())},
      {"written_bytes_per_day", report.written_bytes_per_day},
      {"life_years", NumberOrNull(report.life_years())}};
  Print(json.dump(2));
}

}  // namespace nearfs::cli
