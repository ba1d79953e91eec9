#include "cli/config_file.h"

#include <toml++/toml.h>

#include <algorithm>
#include <ranges>
#include <set>

#include <fmt/format.h>

#include "cli/spelling.h"
#include "cli/text_file.h"
#include "nearfs/base/text.h"

namespace nearfs::cli {
namespace {

// The working directory of a daemon means nothing to whoever writes its file.
Result<std::string> PathIn(const Path& file, const std::string& text) {
  if (text.starts_with('~')) return Fail(EINVAL, "cannot start with ~, so write the whole path");
  return text.empty() ? text : (file.parent_path() / text).native();
}

Result<std::string> JoinList(const toml::array& list) {
  std::string joined;
  for (const toml::node& item : list) {
    if (!item.is_string()) return Fail(EINVAL, "must be a list of texts in quotes");
    joined += (joined.empty() ? "" : ",") + item.as_string()->get();
  }
  return joined;
}

// As it would be typed after the flag.
Result<std::string> TextOfValue(const Path& file, Setting::Kind kind, const toml::node& value) {
  if (kind == Setting::Kind::kSwitch) {
    if (!value.is_boolean()) return Fail(EINVAL, "must be true or false, without quotes");
    return value.as_boolean()->get() ? "true" : "false";
  }
  if (kind == Setting::Kind::kList && value.is_array()) return JoinList(*value.as_array());
  if (kind == Setting::Kind::kPlain && value.is_integer()) {
    return std::to_string(value.as_integer()->get());
  }
  if (!value.is_string()) return Fail(EINVAL, "must be text in quotes");
  const std::string& text = value.as_string()->get();
  if (text.contains('\0')) return Fail(EINVAL, "must not hold a NUL");
  return kind == Setting::Kind::kPath ? PathIn(file, text) : text;
}

Status ApplyKey(const Path& file, const Settings& settings, const std::string& name,
                const toml::node& value) {
  if (value.is_table()) {
    return Fail(EINVAL, "[" + Printable(name) + "] is a table, and all keys belong at the top");
  }
  const auto setting = settings.find(name);
  if (setting == settings.end()) {
    const auto known = std::views::keys(settings);
    return Fail(EINVAL, "unknown key '" + Printable(name) + "'" +
                            DidYouMean(name, {known.begin(), known.end()}));
  }
  const Result<std::string> text = TextOfValue(file, setting->second.kind, value);
  const Status applied = text ? setting->second.read(*text) : Fail(text.error());
  if (!applied) return Fail(applied.error().Within(name));
  return {};
}

std::string AtLine(const Path& file, const toml::source_region& source) {
  return fmt::format("{}, line {}", Show(file), source.begin.line);
}

Result<toml::table> ParseToml(const Path& file, const std::string& text) {
  try {
    return toml::parse(text);
  } catch (const toml::parse_error& error) {
    const std::string what = Printable(error.description());
    const bool of_encoding = what.contains("utf-8") || what.contains("comment");
    return Fail(EINVAL,
                fmt::format("{}: this is not TOML ({}): {}", AtLine(file, error.source()), what,
                            of_encoding ? "save it as UTF-8, with LF or CRLF"
                                        : "write each key once, as in key = \"text\""));
  }
}

}  // namespace

Status ReadConfigFile(const Path& path, const Settings& settings) {
  NEARFS_ASSIGN(const std::string text, ReadTextFile(path));
  NEARFS_ASSIGN(const toml::table table, ParseToml(path, text));
  std::vector<const toml::key*> keys;
  for (const auto& [key, value] : table) keys.push_back(&key);
  std::ranges::sort(keys, {}, [](const toml::key* key) { return key->source().begin.line; });

  std::set<std::string> seen;
  for (const toml::key* key : keys) {
    std::string name(key->str());
    std::ranges::replace(name, '_', '-');
    const Status applied = seen.insert(name).second
                               ? ApplyKey(path, settings, name, *table.get(key->str()))
                               : Fail(EINVAL, name + " is set twice");
    if (!applied) return Fail(applied.error().Within(AtLine(path, key->source())));
  }
  return {};
}

}  // namespace nearfs::cli
