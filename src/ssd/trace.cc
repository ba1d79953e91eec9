#include "ssd/trace.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <optional>
#include <utility>

#include <absl/container/flat_hash_map.h>
#include <fmt/format.h>

#include "nearfs/base/ids.h"
#include "nearfs/base/text.h"
#include "ssd/line_reader.h"

namespace nearfs::ssd {
namespace {

using Action = Trace::Action;
using Format = Trace::Format;

constexpr uint64_t kMaxEvents = 100'000'000;
constexpr uint64_t kMaxFileBytes = uint64_t{1} << 50;
constexpr uint64_t kMaxTransferBytes = 4 * kGiB;
constexpr std::chrono::microseconds kMaxTraceTime = std::chrono::years(100);
constexpr std::string_view kBlanks = " \t";

// The words for actions. One without an Action has no effect on the drive by itself.
struct Verb {
  std::string_view word;
  std::optional<Action> action;
  bool ranged = false;  // It is followed by an offset and a length.
};
constexpr auto kNearfsVerbs = std::to_array<Verb>({{"write", Action::kWrite, true},
                                                   {"read", Action::kRead, true},
                                                   {"sync", Action::kSync},
                                                   {"writeout", Action::kWriteOut},
                                                   {"create", Action::kCreate},
                                                   {"remove", Action::kRemove},
                                                   {"size", std::nullopt, true},
                                                   {"end"}});
constexpr auto kFioVerbs = std::to_array<Verb>({{"write", Action::kWrite, true},
                                                {"read", Action::kRead, true},
                                                {"trim", Action::kTrim, true},
                                                {"sync", Action::kSync, true},
                                                {"datasync", Action::kSync, true},
                                                {"sync_file_range", Action::kWriteOut, true},
                                                {"wait", std::nullopt, true},
                                                {"add"},
                                                {"open"},
                                                {"close"}});

std::string_view Strip(std::string_view text) {
  text.remove_prefix(std::min(text.find_first_not_of(kBlanks), text.size()));
  return text.substr(0, text.find_last_not_of(kBlanks) + 1);
}

// Both take a word off a stripped text, and leave it stripped.
std::string_view TakeFirstWord(std::string_view& text) {
  const std::string_view word = text.substr(0, text.find_first_of(kBlanks));
  text = Strip(text.substr(word.size()));
  return word;
}

std::string_view TakeLastWord(std::string_view& text) {
  const std::string_view word = text.substr(text.find_last_of(kBlanks) + 1);
  text = Strip(text.substr(0, text.size() - word.size()));
  return word;
}

std::string Quote(std::string_view text) {
  constexpr size_t kShown = 40;
  return fmt::format("'{}{}'", Printable(text.substr(0, kShown)),
                     text.size() > kShown ? "..." : "");
}

Result<uint64_t> ParseNumber(std::string_view what, std::string_view word, uint64_t most) {
  uint64_t number = 0;
  const auto [end, error] = std::from_chars(word.begin(), word.end(), number);
  if (error == std::errc() && end == word.end() && number <= most) return number;
  return Fail(EINVAL,
              fmt::format("the {} {} is not a whole number from 0 to {}", what, Quote(word), most));
}

Result<Format> ParseHeader(std::string_view line) {
  std::string words;
  for (std::string_view rest = line; !rest.empty();) words.append(TakeFirstWord(rest)).append(" ");
  if (words == "nearfs trace 1 ") return Format::kNearfs;
  if (words == "fio version 2 iolog ") return Format::kFio2;
  if (words == "fio version 3 iolog ") return Format::kFio3;
  return Fail(EINVAL, Quote(line) +
                          " is not 'nearfs trace 1', 'fio version 2 iolog' or 'fio version 3 "
                          "iolog'; give a trace from `nearfs mount --trace-device` or "
                          "`fio --write_iolog`");
}

// A line is "[TIME] FILE ACTION [OFFSET LENGTH]". It is read from both ends, since fio leaves the
// blanks in a file's name.
class TraceParser {
 public:
  Status Parse(std::string_view line) {
    if (line.empty() || line.starts_with('#')) return {};
    if (!begun_) return Begin(line);
    // fio appends each run to the log that is there.
    if ((line.starts_with("fio") || line.starts_with("nearfs")) && ParseHeader(line)) {
      return Begin(line);
    }
    if (trace_.format != Format::kFio2) NEARFS_TRY(SetTime(TakeFirstWord(line)));

    std::array<std::string_view, 2> numbers;
    std::string_view word = TakeLastWord(line);
    const Verb* verb = Find(word);
    const bool ranged = verb == nullptr;
    if (ranged) {
      numbers = {TakeLastWord(line), word};
      word = TakeLastWord(line);
      verb = Find(word);
    }
    if (verb == nullptr || line.empty()) return Malformed();
    if (ranged != verb->ranged && verb->action != Action::kSync) {
      return Fail(EINVAL, Quote(word) + (ranged ? " takes no offset or length"
                                                : " needs an offset and a length"));
    }
    if (word == "wait") return Wait(numbers[0]);
    NEARFS_ASSIGN(const Range range, ranged ? ParseRange(*verb, numbers) : Range{});
    return Record(line, verb->action, range);
  }

  Trace Finish() && { return std::move(trace_); }

 private:
  std::span<const Verb> verbs() const {
    if (trace_.format == Format::kNearfs) return kNearfsVerbs;
    return kFioVerbs;
  }

  const Verb* Find(std::string_view word) const {
    const auto found = std::ranges::find(verbs(), word, &Verb::word);
    return found == verbs().end() ? nullptr : &*found;
  }

  Status Malformed() const {
    std::vector<std::string_view> words;
    for (const Verb& verb : verbs()) words.push_back(verb.word);
    return Fail(EINVAL,
                fmt::format("expected {}FILE ACTION [OFFSET LENGTH], with an ACTION of {}",
                            trace_.format == Format::kFio2 ? "" : "TIME ", fmt::join(words, ", ")));
  }

  Status Begin(std::string_view header) {
    NEARFS_ASSIGN(const Format format, ParseHeader(header));
    if (begun_ && format != trace_.format) return Fail(EINVAL, "a trace of another format begins");
    begun_ = true;
    trace_.format = format;
    run_began_ = now_;
    return {};
  }

  Status Advance(std::chrono::microseconds from, std::string_view word) {
    NEARFS_ASSIGN(const uint64_t us,
                  ParseNumber("time in microseconds", word, (kMaxTraceTime - from).count()));
    const std::chrono::microseconds time = from + std::chrono::microseconds(us);
    if (time < now_) {
      return Fail(EINVAL, "the time goes backwards; with fio, give each job a log of its own");
    }
    now_ = time;
    return {};
  }

  Status SetTime(std::string_view word) { return Advance(run_began_, word); }

  Status Wait(std::string_view word) {
    if (trace_.format != Format::kFio2) return Fail(EINVAL, "only version 2 has 'wait'");
    return Advance(now_, word);
  }

  static Result<Range> ParseRange(const Verb& verb, std::span<const std::string_view, 2> words) {
    const bool transfers = verb.action == Action::kRead || verb.action == Action::kWrite;
    NEARFS_ASSIGN(const uint64_t offset, ParseNumber("offset", words[0], kMaxFileBytes));
    NEARFS_ASSIGN(const uint64_t length,
                  ParseNumber("length", words[1], transfers ? kMaxTransferBytes : kMaxFileBytes));
    // fio gives a sync the offset of whatever came before.
    if (verb.action == Action::kSync || verb.action == Action::kWriteOut) return Range{};
    return Range::At(offset, length);
  }

  Status Record(std::string_view name, std::optional<Action> action, Range range) {
    if (trace_.events.size() + trace_.files.size() >= kMaxEvents) {
      return Fail(EINVAL, fmt::format("a trace has at most {} events and files", kMaxEvents));
    }
    if (trace_.files.empty()) first_ = now_;
    trace_.duration = now_ - first_;

    const absl::string_view key(name.data(), name.size());
    auto known = numbers_.find(key);
    if (known != numbers_.end() && action == Action::kCreate) {
      NEARFS_TRY(Record(name, Action::kRemove, {}));
      known = numbers_.end();
    }
    if (known == numbers_.end()) {
      known = numbers_.emplace(key, static_cast<Trace::FileNumber>(trace_.files.size())).first;
      trace_.files.push_back({.created = action == Action::kCreate});
    }
    const Trace::FileNumber number = known->second;
    if (action == Action::kRemove) numbers_.erase(known);

    uint64_t& bytes = trace_.files[Raw(number)].bytes;
    if (!range.empty()) bytes = std::max(bytes, range.end);
    if (!action) return {};
    trace_.events.push_back(
        {.time = Instant(now_), .bytes = range, .file = number, .action = *action});
    return {};
  }

  Trace trace_;
  bool begun_ = false;
  std::chrono::microseconds run_began_{};
  std::chrono::microseconds first_{};
  std::chrono::microseconds now_{};
  absl::flat_hash_map<std::string, Trace::FileNumber> numbers_;
};

}  // namespace

Result<Trace> ReadTrace(const std::string& path) {
  NEARFS_ASSIGN(LineReader lines, LineReader::Open(path));
  TraceParser parser;
  while (true) {
    NEARFS_ASSIGN(const auto line, lines.Next());
    if (!line) return std::move(parser).Finish();
    if (const Status parsed = parser.Parse(Strip(*line)); !parsed) {
      return lines.Refuse(parsed.error().cause);
    }
  }
}

}  // namespace nearfs::ssd
