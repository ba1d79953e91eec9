#include "nearfs/ssd/drive_file.h"

#include <toml++/toml.h>

#include <algorithm>

#include <fmt/format.h>

#include "nearfs/base/range.h"
#include "nearfs/base/text.h"
#include "ssd/line_reader.h"
#include "ssd/settings.h"

namespace nearfs::ssd {
namespace {

constexpr size_t kMaxDriveFileBytes = 1 * kMiB;

Status Assign(uint64_t& target, const toml::node& node) {
  const std::optional<int64_t> value = node.is_number() ? node.value<int64_t>() : std::nullopt;
  if (!value || *value < 0) return Fail(EINVAL, "must be a whole number, and not negative");
  target = *value;
  return {};
}

Status Assign(double& target, const toml::node& node) {
  const std::optional<double> value = node.value<double>();
  if (!value) return Fail(EINVAL, "must be a number");
  target = *value;
  return {};
}

Status Assign(std::vector<double>& target, const toml::node& node) {
  target.clear();
  if (!node.is_array()) return Assign(target.emplace_back(), node);
  for (const toml::node& item : *node.as_array()) NEARFS_TRY(Assign(target.emplace_back(), item));
  return {};
}

template <typename T>
Status AssignNamed(T& target, const toml::node& node, Result<T> (*parse)(std::string_view)) {
  if (!node.is_string()) return Fail(EINVAL, "must be a name in quotes");
  NEARFS_ASSIGN(target, parse(node.as_string()->get()));
  return {};
}

Result<Drive> ParseBase(std::string_view name) {
  if (std::optional<Drive> drive = Preset(name)) return *drive;
  return Fail(EINVAL, fmt::format("'{}' is not {}", Printable(name), kPresetNames));
}

Result<Chip> ParseChip(std::string_view name) {
  NEARFS_ASSIGN(const Cell cell, ParseCell(name));
  return Chip::Of(cell);
}

Status AssignStriping(std::array<Level, 4>& striping, const toml::node& node) {
  const toml::array* const levels = node.as_array();
  if (levels == nullptr || levels->size() != striping.size()) {
    return Fail(EINVAL, R"(must be a list of "channel", "package", "die" and "plane")");
  }
  for (size_t i = 0; i < striping.size(); ++i) {
    NEARFS_TRY(AssignNamed(striping[i], (*levels)[i], ParseLevel));
  }
  return {};
}

Status Apply(std::string_view key, const toml::node& node, Drive& drive) {
  if (key == "base") return AssignNamed(drive, node, ParseBase);
  if (key == "flash") return AssignNamed(drive.chip, node, ParseChip);
  if (key == "mapping") return AssignNamed(drive.mapping, node, ParseMapping);
  if (key == "striping") return AssignStriping(drive.geometry.striping, node);
  for (const Setting& setting : SettingsOf(drive)) {
    if (setting.key != key) continue;
    return std::visit([&](auto* field) { return Assign(*field, node); }, setting.field);
  }
  return Fail(EINVAL, "there is no such setting; `nearfs ssd drive` prints them all");
}

Result<toml::table> ParseToml(LineReader& lines) {
  std::string text;
  while (true) {
    NEARFS_ASSIGN(const auto line, lines.Next());
    if (!line) break;
    text.append(*line).append("\n");
    if (text.size() > kMaxDriveFileBytes) return lines.Refuse("a drive file has at most 1 MiB");
  }
  try {
    return toml::parse(text);
  } catch (const toml::parse_error& error) {
    return lines.RefuseAt(error.source().begin.line, Printable(error.description()));
  }
}

std::string ValueText(const std::vector<double>* times) {
  return fmt::format("[{}]", fmt::join(*times, ", "));
}
std::string ValueText(const auto* number) { return fmt::format("{}", *number); }

}  // namespace

Result<Drive> ReadDriveFile(const std::string& path) {
  NEARFS_ASSIGN(LineReader lines, LineReader::Open(path));
  NEARFS_ASSIGN(const toml::table table, ParseToml(lines));
  // These two set many fields, which the others then override.
  std::vector<std::string_view> keys = {"base", "flash"};
  for (const auto& [key, node] : table) {
    if (key != "base" && key != "flash") keys.push_back(key.str());
  }

  Drive drive = *Preset("client");
  for (const std::string_view key : keys) {
    const toml::node* const node = table.get(key);
    if (node == nullptr) continue;
    if (const Status applied = Apply(key, *node, drive); !applied) {
      return lines.RefuseAt(node->source().begin.line,
                            applied.error().Within(Printable(key)).cause);
    }
  }
  drive.name = lines.name();
  if (const Status valid = Validate(drive); !valid) return Fail(valid.error().Within(drive.name));
  return drive;
}

std::string ToToml(Drive drive) {
  std::vector<std::string_view> levels;
  for (const Level level : drive.geometry.striping) levels.push_back(NameOf(level));
  std::string text =
      fmt::format("flash = \"{}\"\nmapping = \"{}\"\nstriping = [\"{}\"]", NameOf(drive.chip.cell),
                  NameOf(drive.mapping), fmt::join(levels, "\", \""));
  for (const Setting& setting : SettingsOf(drive)) {
    const std::string value =
        std::visit([](const auto* field) { return ValueText(field); }, setting.field);
    text +=
        fmt::format("\n{:31} # {}", fmt::format("{} = {}", setting.key, value), setting.meaning);
  }
  return text;
}

}  // namespace nearfs::ssd
