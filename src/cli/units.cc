#include "cli/units.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <ctime>
#include <optional>
#include <span>

#include <absl/strings/match.h>
#include <fmt/format.h>

#include "nearfs/base/text.h"

namespace nearfs::cli {
namespace {

struct Unit {
  const char* name;
  double worth;
};

constexpr auto kBinarySizes = std::to_array<Unit>(
    {{"B", 1}, {"KiB", 0x1p10}, {"MiB", 0x1p20}, {"GiB", 0x1p30}, {"TiB", 0x1p40}});
constexpr auto kOtherSizes = std::to_array<Unit>({{"", 1},
                                                  {"K", 0x1p10},
                                                  {"M", 0x1p20},
                                                  {"G", 0x1p30},
                                                  {"T", 0x1p40},
                                                  {"KB", 1e3},
                                                  {"MB", 1e6},
                                                  {"GB", 1e9},
                                                  {"TB", 1e12}});
constexpr auto kBitRates =
    std::to_array<Unit>({{"kbit", 1e3 / 8}, {"Mbit", 1e6 / 8}, {"Gbit", 1e9 / 8}});
constexpr auto kTimes =
    std::to_array<Unit>({{"ms", 1e6}, {"s", 1e9}, {"m", 60e9}, {"h", 3600e9}, {"d", 86400e9}});

std::optional<int64_t> ParseIn(std::span<const Unit> units, std::string_view text) {
  const char* const end = text.data() + text.size();
  double number = 0;
  const auto [rest, error] = std::from_chars(text.data(), end, number, std::chars_format::fixed);
  if (error != std::errc()) return std::nullopt;
  for (const Unit& unit : units) {
    const double value = number * unit.worth;
    const bool named = absl::EqualsIgnoreCase(std::string(rest, end), unit.name);
    if (named && value >= 0 && value < 0x1p63) return std::llround(value);
  }
  return std::nullopt;
}

// `units` must be in rising order.
std::string FormatIn(std::span<const Unit> units, double value, std::string_view gap) {
  const auto too_large = std::ranges::upper_bound(units.subspan(1), value, {}, &Unit::worth);
  const Unit& unit = *std::prev(too_large);
  return fmt::format("{}{}{}", std::round(value / unit.worth * 10) / 10, gap, unit.name);
}

}  // namespace

Result<uint64_t> ParseSize(std::string_view text) {
  if (const auto bytes = ParseIn(kBinarySizes, text)) return *bytes;
  if (const auto bytes = ParseIn(kOtherSizes, text)) return *bytes;
  return Fail(EINVAL, "'" + Printable(text) + "' is not a size such as 10G or 512MiB");
}

Result<uint64_t> ParseRate(std::string_view text) {
  const std::string_view amount = text.substr(0, text.size() - (text.ends_with("/s") ? 2 : 0));
  // "Mb" means bits to most who write it of a link, and would be read as bytes.
  if (const auto bytes = ParseSize(amount); bytes && !amount.ends_with('b')) return *bytes;
  if (const auto bytes = ParseIn(kBitRates, amount)) return *bytes;
  return Fail(EINVAL, "'" + Printable(text) + "' is not a rate such as 10MiB/s or 100Mbit");
}

Result<Duration> ParseDuration(std::string_view text) {
  if (const auto nanos = ParseIn(kTimes, text)) return Duration(*nanos);
  return Fail(EINVAL, "'" + Printable(text) + "' is not a time such as 500ms, 30s, 5m, 1h or 2d");
}

std::string FormatSize(uint64_t bytes) {
  return FormatIn(kBinarySizes, static_cast<double>(bytes), " ");
}

std::string FormatDuration(Duration duration) {
  return FormatIn(kTimes, static_cast<double>(duration.count()), "");
}

std::string FormatDate(int64_t unix_seconds) {
  const time_t time = unix_seconds;
  tm local{};
  if (localtime_r(&time, &local) == nullptr) return "?";
  std::array<char, 64> text{};
  return {text.data(), strftime(text.data(), text.size(), "%F %T", &local)};
}

std::string Count(uint64_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

}  // namespace nearfs::cli
