#include "origin/turns.h"

#include <utility>

namespace nearfs::origin {
namespace {

constexpr Duration kLongWait = std::chrono::seconds(1);
constexpr int kMaxReported = 100;

}  // namespace

void Turns::Await(Asker asker, std::vector<DelegationTable::Claim> claims, Task serve,
                  std::function<bool()> fallback) {
  turns_.emplace(table_.Enqueue(asker.peer, std::move(claims)),
                 Turn{{.asker = asker, .since = clock_.Now(), .fallback = std::move(fallback)},
                      std::move(serve)});
}

void Turns::Guess(Asker asker, DelegationTable::Claim claim, Task serve) {
  turns_.emplace(table_.Enqueue(asker.peer, {claim}, /*guess=*/true),
                 Turn{{.asker = asker, .since = clock_.Now(), .guess = true}, std::move(serve)});
}

void Turns::Probe(Asker asker, FileId file, PeerId holder, ProbeHandler handler,
                  std::function<bool()> fallback) {
  Question question{{.asker = asker, .since = clock_.Now(), .fallback = std::move(fallback)},
                    file,
                    holder,
                    std::move(handler)};
  SendProbe(++last_probe_, question);
  questions_.emplace(last_probe_, std::move(question));
}

void Turns::OnProbed(PeerId holder, const wire::Probe& answer) {
  const auto found = questions_.find(answer.number());
  if (found == questions_.end() || found->second.holder != holder) return;
  questions_.extract(found).mapped().handler(answer.has_attributes() ? &answer : nullptr);
}

void Turns::ResendProbes(PeerId holder) {
  for (const auto& [number, question] : questions_) {
    if (question.holder == holder) SendProbe(number, question);
  }
}

bool Turns::Cancel(Asker asker) {
  return CancelIf([asker](Asker other) { return other == asker; }) > 0;
}

void Turns::CancelAll(PeerId peer) {
  CancelIf([peer](Asker other) { return other.peer == peer; });
}

void Turns::Serve() {
  while (ServeOne()) {
  }
}

void Turns::SendRecalls() {
  absl::btree_map<PeerId, wire::ToCache> messages;
  for (const DelegationTable::Recall& recall : table_.TakeRecalls()) {
    wire::Recall& out = *messages[recall.peer].mutable_recalls()->add_recalls();
    out.set_file(Raw(recall.file));
    out.set_number(Raw(recall.number));
    out.set_keep(ToWire(recall.keep));
    if (recall.suggestion) out.set_if_idle_ms(1);
  }
  for (auto& [peer, message] : messages) sessions_.Send(peer, std::move(message));
}

void Turns::ReviewDelays() {
  const Instant now = clock_.Now();
  const auto settled = [&](const Wait& wait) {
    if (now - wait.since < kLongWait) return false;
    if (wait.guess) sessions_.Answer(wait.asker.peer, wait.asker.request, Again());
    return wait.guess || (wait.fallback && wait.fallback());
  };
  absl::erase_if(turns_, [&](const auto& item) {
    if (!settled(item.second)) return false;
    table_.Cancel(item.first);
    return true;
  });
  absl::erase_if(questions_, [&](const auto& item) { return settled(item.second); });
  ForEachBlocked([&](Wait& wait, FileId file, PeerId holder) {
    if (now - wait.since < kLongWait || std::exchange(wait.explained, true)) return;
    wire::ToCache message;
    message.mutable_waiting()->set_request(Raw(wait.asker.request));
    message.mutable_waiting()->set_path(tree_.PathOf(file));
    message.mutable_waiting()->set_holder(sessions_.Of(holder).record.name());
    sessions_.Send(wait.asker.peer, std::move(message));
  });
}

std::vector<PeerId> Turns::WaitersFor(FileId file) const {
  std::vector<PeerId> peers = table_.WaitersFor(file);
  for (const auto& [number, question] : questions_) {
    if (question.file == file) peers.push_back(question.asker.peer);
  }
  return peers;
}

void Turns::Report(report::OriginStatus& status) {
  status.set_waiting_requests(turns_.size() + questions_.size());
  ForEachBlocked([&](const Wait& wait, FileId file, PeerId holder) {
    if (status.waiters_size() >= kMaxReported) return;
    report::OriginStatus::Waiter& waiter = *status.add_waiters();
    waiter.set_peer(sessions_.Of(wait.asker.peer).record.name());
    waiter.set_path(tree_.PathOf(file));
    waiter.set_holder(sessions_.Of(holder).record.name());
    waiter.set_waited_ms((clock_.Now() - wait.since) / std::chrono::milliseconds(1));
  });
}

void Turns::SendProbe(uint64_t number, const Question& question) {
  wire::ToCache message;
  wire::Probe& probe = *message.mutable_recalls()->add_probes();
  probe.set_file(Raw(question.file));
  probe.set_number(number);
  sessions_.Send(question.holder, std::move(message));
}

// Questions first: a holder that has returned its XLD in place of an answer may get another.
bool Turns::ServeOne() {
  for (auto at = questions_.begin(); at != questions_.end(); ++at) {
    if (table_.Held(at->second.holder, at->second.file).level == Level::kExclusive) continue;
    questions_.extract(at).mapped().handler(nullptr);
    return true;
  }
  const auto ticket = table_.NextTurn();
  if (ticket) turns_.extract(*ticket).mapped().serve();
  return ticket.has_value();
}

size_t Turns::CancelIf(const std::function<bool(Asker)>& chosen) {
  for (const auto& [ticket, turn] : turns_) {
    if (chosen(turn.asker)) table_.Cancel(ticket);
  }
  const auto is_chosen = [&](const auto& item) { return chosen(item.second.asker); };
  return absl::erase_if(turns_, is_chosen) + absl::erase_if(questions_, is_chosen);
}

void Turns::ForEachBlocked(const std::function<void(Wait&, FileId, PeerId)>& visit) {
  for (auto& [ticket, turn] : turns_) {
    if (turn.guess) continue;
    if (const auto blocker = table_.BlockerOf(ticket)) visit(turn, blocker->first, blocker->second);
  }
  for (auto& [number, question] : questions_) visit(question, question.file, question.holder);
}

}  // namespace nearfs::origin
