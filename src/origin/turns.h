#pragma once

#include <functional>
#include <optional>
#include <vector>

#include <absl/container/btree_map.h>

#include "nearfs/base/executor.h"
#include "nearfs/report.pb.h"
#include "origin/delegation_table.h"
#include "origin/sessions.h"
#include "origin/tree.h"

namespace nearfs::origin {

// Who asked, and under which id.
struct Asker {
  PeerId peer{};
  RequestId request{};

  friend bool operator==(Asker, Asker) = default;
};

struct Wait {
  Asker asker;
  Instant since;
  // Answers the request in another way, if it can, once a holder seems to be away.
  std::function<bool()> fallback;
  bool guess = false;
  bool explained = false;
};

// Holds the requests that wait for other sites, sends what they wait for, and runs each when its
// turn comes. Not thread-safe.
class Turns {
 public:
  // Gets the holder's answer, or nothing if the XLD has been returned.
  using ProbeHandler = std::function<void(const wire::Probe*)>;

  Turns(DelegationTable& table, Sessions& sessions, Tree& tree, Clock& clock)
      : table_(table), sessions_(sessions), tree_(tree), clock_(clock) {}

  // Runs `serve`, from Settle, when no delegation is in the way of the claims.
  void Await(Asker asker, std::vector<DelegationTable::Claim> claims, Task serve,
             std::function<bool()> fallback = nullptr);
  // The same for a guess, which is answered with `again` if its turn does not come soon.
  void Guess(Asker asker, DelegationTable::Claim claim, Task serve);
  // Asks the holder of a file's XLD for its attributes.
  void Probe(Asker asker, FileId file, PeerId holder, ProbeHandler handler,
             std::function<bool()> fallback);
  void OnProbed(PeerId holder, const wire::Probe& answer);
  void ResendProbes(PeerId holder);

  // Whether the request was still waiting.
  bool Cancel(Asker asker);
  void CancelAll(PeerId peer);

  // Serves all whose turn has come.
  void Serve();
  // For those who must wait.
  void SendRecalls();
  // Of those who have waited long: gives up guesses, tries fallbacks, and tells the rest whom they
  // wait for.
  void ReviewDelays();
  std::vector<PeerId> WaitersFor(FileId file) const;
  void Report(report::OriginStatus& status);

 private:
  struct Turn : Wait {
    Task serve;
  };
  struct Question : Wait {
    FileId file{};
    PeerId holder{};
    ProbeHandler handler;
  };

  void SendProbe(uint64_t number, const Question& question);
  bool ServeOne();
  size_t CancelIf(const std::function<bool(Asker)>& chosen);
  void ForEachBlocked(const std::function<void(Wait&, FileId, PeerId holder)>& visit);

  DelegationTable& table_;
  Sessions& sessions_;
  Tree& tree_;
  Clock& clock_;
  absl::btree_map<DelegationTable::Ticket, Turn> turns_;
  absl::btree_map<uint64_t, Question> questions_;
  uint64_t last_probe_ = 0;
};

}  // namespace nearfs::origin
