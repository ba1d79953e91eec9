#include <algorithm>
#include <array>
#include <fstream>

#include <fmt/format.h>
#include <spdlog/spdlog.h>

#include "sim/history.h"
#include "sim/workload.h"

namespace nearfs::sim {
namespace {

// A site's own kernel and names may lag behind a change of its own that has not returned yet, even
// though another site has seen it. The promise allows that, so such looks are left unchecked.
class OwnChanges {
 public:
  struct Mark {
    uint64_t begun = 0;
    bool quiet = false;
  };

  void Begin() { ++begun_; }
  void End() { ++ended_; }
  Mark Now() const { return {.begun = begun_, .quiet = begun_ == ended_}; }
  bool QuietSince(Mark mark) const { return mark.quiet && mark.begun == begun_; }

 private:
  uint64_t begun_ = 0;
  uint64_t ended_ = 0;
};

class Linearizable : public Workload {
 public:
  Linearizable(World& world, const char* name, std::string initial)
      : Workload(world), name_(name), history_(std::move(initial)) {}

  FileId Find() override { return id_ = world_.Find(kRootId, name_); }

  void Check() override {
    const std::string last = Exported();
    Record(0, history_.Now(), "export has " + last, [last](auto& state) { return state == last; });
    if (!history_.IsLinearizable()) {
      world_.Require(false, fmt::format("{} is not linearizable:\n{}", name_, history_.ToString()));
    }
  }

 protected:
  virtual std::string Exported() = 0;

  void Record(size_t site, uint64_t begin, const std::string& text, History::Effect effect,
              bool returned = true) {
    const std::string line = fmt::format("site {}: {}", site + 1, text);
    const uint64_t end = returned ? history_.Now() : History::kNever;
    spdlog::debug("{} {}..{} {}", name_, begin, end, line);
    history_.Add({.begin = begin, .end = end, .effect = std::move(effect), .text = line});
  }

  // A change whose caller was killed goes on for a while: for ever, as far as names are concerned.
  void EndChange(size_t site, int code, Duration if_killed) {
    if (code != EINTR) return own_[site].End();
    world_.scheduler.After(if_killed, [this, site] { own_[site].End(); });
  }

  const char* name_;
  FileId id_{};
  History history_;
  std::array<OwnChanges, 8> own_;
};

// The file is a few cells, each filled with one letter. The state is those letters, '.' for zeros.
class File final : public Linearizable {
 public:
  File(World& world, const char* name) : Linearizable(world, name, "ab") {
    constexpr std::array<uint64_t, 6> kCellBytes = {1, 3, 700, 4096, 5000, 30'000};
    cell_ = kCellBytes[dice_.Below(kCellBytes.size())];
    std::ofstream(world.exported / name) << std::string(cell_, 'a') << std::string(cell_, 'b');
  }

  Script Use(size_t site, Future<bool> done) override {
    Site& at = *world_.sites[site];
    const bool reads = !dice_.OneIn(3);
    const bool writes = !reads || dice_.OneIn(3);
    const Result<Handle> handle = co_await at.Open(id_, reads, writes);
    for (uint64_t left = Ok(handle, "open") ? dice_.Between(1, 5) : 0; left > 0; --left) {
      co_await Pause(dice_.OneIn(6) ? 3s : 30ms);
      const uint64_t begin = history_.Now();
      const OwnChanges::Mark mark = own_[site].Now();
      if (dice_.OneIn(5)) {
        const Result<uint64_t> size = co_await at.Size(id_);
        if (!Ok(size, "stat") || !own_[site].QuietSince(mark)) continue;
        Record(site, begin, fmt::format("size {}", *size / cell_),
               [cell = cell_, size = *size](auto& state) { return state.size() * cell == size; });
      } else if (reads && (!writes || dice_.OneIn(2))) {
        const bool pages = !handle->opened.direct || (writes && dice_.OneIn(4));
        const Result<std::string> bytes = co_await at.Read(*handle, pages);
        if (!Ok(bytes, "read") || (pages && !own_[site].QuietSince(mark))) continue;
        const std::string cells = Cells(*bytes);
        Record(site, begin, (pages ? "pages " : "read ") + cells,
               [cells](auto& state) { return state == cells; });
      } else {
        Change change = Choose();
        own_[site].Begin();
        const auto answer = Start(at, *handle, change);
        const Result<bool> changed = co_await answer;
        const int code = Ok(changed, "write") ? 0 : changed.error().code;
        EndChange(site, code, 100ms);
        if (code != ESHUTDOWN) Record(site, begin, change.Text(), change, code == 0);
      }
    }
    if (handle) at.Close(*handle);
    done.Set(true);
  }

 private:
  struct Change {
    enum Kind : uint8_t { kWrite, kAppend, kTruncate } kind = kWrite;
    uint64_t at = 0;
    char letter = 0;

    bool operator()(std::string& state) const {
      if (kind == kAppend) state += letter;
      if (kind == kTruncate) state.resize(at, '.');
      if (kind == kWrite) {
        state.resize(std::max(state.size(), at + 1), '.');
        state[at] = letter;
      }
      return true;
    }
    std::string Text() const {
      if (kind == kAppend) return fmt::format("append {}", letter);
      return kind == kWrite ? fmt::format("write {} at {}", letter, at)
                            : fmt::format("truncate to {}", at);
    }
  };

  Change Choose() {
    constexpr int kMostAppends = 25;  // So that one read takes the whole file.
    Change change{.at = dice_.Below(6), .letter = static_cast<char>('A' + (letters_++ % 58))};
    if (dice_.OneIn(5)) change.kind = Change::kTruncate;
    if (dice_.OneIn(4) && ++appends_ <= kMostAppends) change.kind = Change::kAppend;
    return change;
  }

  Site::Answer<bool> Start(Site& site, const Handle& handle, const Change& change) const {
    if (change.kind == Change::kTruncate) return site.Truncate(handle, change.at * cell_);
    return site.Write(handle, change.at * cell_, std::string(cell_, change.letter),
                      change.kind == Change::kAppend);
  }

  std::string Cells(std::string_view bytes) const {
    std::string cells;
    for (; !bytes.empty(); bytes.remove_prefix(std::min(cell_, bytes.size()))) {
      const bool whole = bytes.starts_with(std::string(cell_, bytes[0]));
      const char letter = bytes[0] == '\0' ? '.' : bytes[0];
      cells += whole ? letter : '?';
    }
    return cells;
  }

  std::string Exported() override { return Cells(world_.ReadExport(name_)); }

  uint64_t cell_ = 1;
  int letters_ = 0;
  int appends_ = 0;
};

// The state has a letter for each name, '.' if it is free. A file's letter is in its mode.
class Directory final : public Linearizable {
 public:
  Directory(World& world, const char* name) : Linearizable(world, name, "...") {
    std::filesystem::create_directory(world.exported / name);
  }

  Script Use(size_t site, Future<bool> done) override {
    Site& at = *world_.sites[site];
    const size_t name = dice_.Below(kNames.size());
    const size_t other = (name + dice_.Between(1, kNames.size() - 1)) % kNames.size();
    const uint64_t begin = history_.Now();
    const uint64_t choice = dice_.Below(8);
    if (choice < 3) {
      const OwnChanges::Mark mark = own_[site].Now();
      const Result<cache::Stat> found = co_await at.Lookup(id_, kNames[name]);
      if (Ok(found, "lookup") && own_[site].QuietSince(mark)) {
        const char letter = found->file == kNoFile ? '.' : LetterOf(found->attributes.mode);
        Record(site, begin, fmt::format("{} is {}", kNames[name], letter),
               [=](auto& state) { return state[name] == letter; });
      }
    } else if (choice < 6) {
      const auto letter = static_cast<char>('@' + (letters_++ % 63));
      own_[site].Begin();
      const Result<Handle> handle = co_await at.Create(id_, kNames[name], 0600 | (letter - '@'));
      // If the answer was lost, the file may be gone before it can be opened.
      const bool vanished = !handle && handle.error().code == ESTALE;
      Conclude(site, begin, vanished || handle ? Status() : Fail(handle.error()), EEXIST,
               fmt::format("create {} as {}", kNames[name], letter),
               [=](auto& state) { return state[name] == '.' && (state[name] = letter); });
      if (handle) {
        Keep(site, *handle, done);
        co_return;
      }
    } else {
      const bool renames = choice == 6;
      own_[site].Begin();
      const auto answer =
          renames ? at.Rename(id_, kNames[name], id_, kNames[other]) : at.Remove(id_, kNames[name]);
      const Result<bool> result = co_await answer;
      Conclude(site, begin, result ? Status() : Fail(result.error()), ENOENT,
               fmt::format("move {} to {}", kNames[name], renames ? kNames[other] : "nowhere"),
               [=](auto& state) {
                 if (state[name] == '.') return false;
                 if (renames) state[other] = state[name];
                 state[name] = '.';
                 return true;
               });
    }
    done.Set(true);
  }

 private:
  static constexpr std::array kNames = {"x", "y", "z"};

  static char LetterOf(uint32_t mode) { return static_cast<char>('@' + (mode & 077)); }

  // `change` is false where the call must fail with `refusal`.
  void Conclude(size_t site, uint64_t begin, const Status& result, int refusal,
                const std::string& text, const History::Effect& change) {
    const int code = Ok(result, text.c_str(), refusal) ? 0 : result.error().code;
    EndChange(site, code, 1000s);
    if (code == 0 || code == EINTR) Record(site, begin, text, change, code == 0);
    if (code == refusal) {
      Record(site, begin, text + " refused",
             [change](std::string state) { return !change(state); });
    }
  }

  // Writes a new file and reads it back later, whatever has become of its name.
  Script Keep(size_t site, Handle handle, Future<bool> done) {
    Site& at = *world_.sites[site];
    const std::string content = dice_.Bytes(dice_.Between(1, 9000));
    const Result<bool> written = co_await at.Write(handle, 0, content, false);
    // The origin keeps a file only for sites that have a lease.
    if (Ok(written, "write", ESTALE)) {
      co_await Pause(dice_.OneIn(3) ? 2s : 50ms);
      const Result<std::string> read = co_await at.Read(handle, false);
      if (Ok(read, "read", ESTALE)) world_.Require(*read == content, "an open file has changed");
    }
    at.Close(handle);
    done.Set(true);
  }

  std::string Exported() override {
    std::string state;
    for (const char* name : kNames) {
      struct stat info{};
      state +=
          stat((world_.exported / name_ / name).c_str(), &info) == 0 ? LetterOf(info.st_mode) : '.';
    }
    return state;
  }

  int letters_ = 0;
};

}  // namespace

std::unique_ptr<Workload> SharedFile(World& world, const char* name) {
  return std::make_unique<File>(world, name);
}

std::unique_ptr<Workload> SharedDirectory(World& world, const char* name) {
  return std::make_unique<Directory>(world, name);
}

}  // namespace nearfs::sim
