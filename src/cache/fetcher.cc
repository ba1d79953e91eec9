#include "cache/fetcher.h"

#include <algorithm>
#include <utility>

#include "cache/labels.h"
#include "cache/sectors.h"

namespace nearfs::cache {
namespace {

// A round trip costs far more than this much data.
constexpr uint64_t kLeastFetchBytes = 64 * kKiB;
// The kernel's own read-ahead brings reads out of order by up to this much.
constexpr uint64_t kDisorderBytes = 1 * kMiB;
// A run counts as sequential once it is this long, and is then led by a multiple of its length.
constexpr uint64_t kLeastRunBytes = 96 * kKiB;
constexpr uint64_t kLead = 16;
constexpr size_t kMaxGapsSurveyed = 256;
constexpr size_t kMaxSolidRanges = 4096;

bool Leaving(const Node& node) {
  return node.delegation.surrender && node.delegation.surrender->keep == Level::kNone;
}

}  // namespace

Step Fetcher::Await(Call& call, Node& node, Range range) {
  if (!Leaving(node)) {
    NEARFS_TRY(FetchMissing(node, {.begin = RoundDown(range.begin, kLeastFetchBytes),
                                   .end = RoundUp(range.end, kLeastFetchBytes)}));
    for (Fetches::Fetch& fetch : node.fetches.pending) {
      fetch.awaited |= std::ranges::any_of(fetch.wanted.ranges(),
                                           [&](Range wanted) { return wanted.Overlaps(range); });
    }
  }
  return context_.waiting.Park(call, node, Lack::kBytes);
}

Result<std::optional<uint64_t>> Fetcher::AwaitHoles(Call& call, Node& node, Range range) {
  if (!LooksSparse(node.attributes)) return std::nullopt;
  NEARFS_ASSIGN(const std::vector<Range> gaps, Missing(node, range));
  const RangeSet& solid = node.fetches.solid;
  const auto unknown =
      std::ranges::find_if(gaps, [&](Range gap) { return solid.Around(gap.begin).end < gap.end; });
  if (unknown == gaps.end()) return std::nullopt;
  const uint64_t from = std::max(unknown->begin, solid.Around(unknown->begin).end);
  if (!Leaving(node) && std::ranges::none_of(node.fetches.pending, &Fetches::Fetch::only_holes)) {
    // Only of what is missing now is the origin sure to be right.
    NEARFS_ASSIGN(const std::vector<Range> rest,
                  Missing(node, {.begin = from, .end = kWholeFile.end}));
    RangeSet wanted;
    for (const Range gap : std::span(rest).first(std::min(rest.size(), kMaxGapsSurveyed))) {
      wanted.Add(gap);
    }
    Send(node, std::move(wanted), /*only_holes=*/true);
  }
  context_.waiting.Park(call, node, Lack::kBytes);
  return from;
}

void Fetcher::NoteRead(Node& node, Range range) {
  Fetches& fetches = node.fetches;
  const bool continues = !fetches.run.empty() && range.begin >= fetches.run.begin &&
                         range.begin <= fetches.run.end + range.size() &&
                         range.end + kDisorderBytes >= fetches.run.end;
  if (continues) {
    fetches.run.end = std::max(fetches.run.end, range.end);
  } else {
    fetches.run = range;
    fetches.ahead_to = 0;
  }
  // One large read in the middle of a file says nothing about the next.
  fetches.sequential = continues || range.begin == 0;
}

void Fetcher::ReadAhead(Node& node) {
  Fetches& fetches = node.fetches;
  if (!fetches.sequential || fetches.run.size() < kLeastRunBytes || Leaving(node)) return;
  // Fetched bytes must not be evicted before they are read.
  const uint64_t lead = std::min(
      {fetches.run.size() * kLead, window_.size(), context_.store.GetUsage().capacity_bytes / 16});
  const uint64_t goal = std::min(fetches.run.end + lead, node.attributes.size);
  uint64_t& at = fetches.ahead_to;
  at = std::max(at, fetches.run.end);
  while (at < goal && window_.HasRoom()) {
    const Range next{.begin = at, .end = RoundUp(at + 1, kMaxFetchBytes)};
    if (!FetchMissing(node, next)) return;  // A read that needs it will tell why.
    at = next.end;
  }
}

bool Fetcher::Prefetch(Node& node) {
  const size_t before = node.fetches.pending.size();
  return FetchMissing(node, kWholeFile) && node.fetches.pending.size() > before;
}

void Fetcher::Supersede(Node& node, Range range) {
  for (Fetches::Fetch& fetch : node.fetches.pending) fetch.wanted.Remove(range);
  node.fetches.solid.Remove(range);
}

Result<std::vector<Range>> Fetcher::Missing(const Node& node, Range range) {
  range = range.Intersect(Range::At(0, node.attributes.size));
  if (range.empty()) return {};
  return node.stored ? context_.store.Missing(node.key, range) : std::vector{range};
}

Status Fetcher::FetchMissing(Node& node, Range range) {
  NEARFS_ASSIGN(const std::vector<Range> gaps, Missing(node, range));
  RangeSet missing;
  for (const Range gap : gaps) missing.Add(gap);
  for (const Fetches::Fetch& fetch : node.fetches.pending) {
    if (fetch.only_holes) continue;
    for (const Range coming : fetch.wanted.ranges()) missing.Remove(coming);
  }
  for (const Range gap : missing.ranges()) {
    for (uint64_t at = gap.begin; at < gap.end; at += kMaxFetchBytes) {
      Send(node, RangeSet(Range::At(at, kMaxFetchBytes).Intersect(gap)), /*only_holes=*/false);
    }
  }
  return {};
}

void Fetcher::Send(Node& node, RangeSet wanted, bool only_holes) {
  const Range range{.begin = wanted.ranges().front().begin, .end = wanted.ranges().back().end};
  const uint64_t bytes = only_holes ? 0 : range.size();
  const uint64_t token = ++last_token_;
  node.fetches.pending.push_back({.token = token,
                                  .wanted = std::move(wanted),
                                  .awaited = only_holes,
                                  .only_holes = only_holes});
  window_.Start(bytes);
  Request request{.file = node.id};
  wire::Request::Fetch& fetch = *request.message.mutable_fetch();
  fetch.set_file(Raw(node.id));
  fetch.set_offset(range.begin);
  fetch.set_length(range.size());
  fetch.set_content_version(Raw(node.content_version));
  fetch.set_only_holes(only_holes);
  request.handler = [this, id = node.id, token, bytes,
                     sent = context_.clock.Now()](const wire::Answer& answer) {
    window_.Finish(bytes, context_.clock.Now() - sent);
    OnAnswer(id, token, answer);
  };
  context_.session.Ask(std::move(request));
}

void Fetcher::OnAnswer(FileId file, uint64_t token, const wire::Answer& answer) {
  const Nodes::Locked node = context_.nodes.Find(file);
  if (!node) return;
  // It is not pending if the delegation was lost meanwhile.
  std::vector<Fetches::Fetch>& pending = node->fetches.pending;
  Status status;
  if (const auto found = std::ranges::find(pending, token, &Fetches::Fetch::token);
      found != pending.end()) {
    const Fetches::Fetch fetch = std::move(*found);
    pending.erase(found);
    if (answer.has_data() || answer.has_holes()) {
      for (const Range wanted : fetch.wanted.ranges()) {
        if (!status) break;
        status = FillStored(context_.store, *node, [&] {
          return fetch.only_holes ? Install(*node, wanted, answer.holes())
                                  : Install(*node, wanted, answer.data());
        });
      }
    } else {
      status = StatusOf(answer);
      // Our idea of the file is out of date, and a new grant will put it right.
      if (answer.again() && node->delegation.level != Level::kExclusive) {
        recalls_.Yield(*node, Level::kNone);
      }
    }
    if (!fetch.awaited) status = {};
  }
  if (status) {
    context_.waiting.Wake(*node);
  } else {
    context_.waiting.Wake(*node, Lack::kBytes, status.error());
  }
  recalls_.Poke(*node);
}

Status Fetcher::Install(Node& node, Range wanted, const wire::Answer::Data& data) {
  RangeSet holes(wanted);
  for (const wire::Answer::Data::Piece& piece : data.pieces()) {
    const Range part = Range::At(piece.offset(), piece.data().size()).Intersect(wanted);
    if (part.empty()) continue;
    holes.Remove(part);
    context_.fetched_bytes += part.size();
    NEARFS_TRY(context_.store.Fill(
        node.key, part.begin,
        std::string_view(piece.data()).substr(part.begin - piece.offset(), part.size())));
  }
  for (const Range hole : holes.ranges()) NEARFS_TRY(context_.store.FillHole(node.key, hole));
  return {};
}

Status Fetcher::Install(Node& node, Range wanted, const wire::Answer::Holes& holes) {
  RangeSet& solid = node.fetches.solid;
  if (solid.ranges().size() > kMaxSolidRanges) solid = {};
  solid.Add(wanted.Intersect(Range::At(0, holes.end())));
  for (const wire::Answer::Holes::Hole& hole : holes.holes()) {
    const Range part = wanted.Intersect({.begin = hole.begin(), .end = hole.end()});
    if (part.empty()) continue;
    solid.Remove(part);
    NEARFS_TRY(context_.store.FillHole(node.key, part));
  }
  return {};
}

}  // namespace nearfs::cache
