#include "nearfs/ssd/page_cache.h"

namespace nearfs::ssd {

template <typename Visit>
void PageCache::TakeDirty(Range range, Visit visit) {
  const Range chunks = ChunksOf(range);
  for (auto at = dirty_.lower_bound(chunks.begin); at != dirty_.end() && at->first < chunks.end;) {
    const Pages taken = at->second & PagesOf(at->first, range);
    visit(at->first, taken);
    at->second &= ~taken;
    at = at->second.none() ? dirty_.erase(at) : std::next(at);
  }
}

void PageCache::Read(Range range) {
  const Range chunks = ChunksOf(range);
  for (uint64_t chunk = chunks.begin; chunk < chunks.end; ++chunk) {
    Pages missing = Load(chunk, PagesOf(chunk, range));
    if (const auto dirty = dirty_.find(chunk); dirty != dirty_.end()) missing &= ~dirty->second;
    IssueRuns(Request::Kind::kRead, chunk, missing);
  }
}

void PageCache::Write(Range range) {
  const Range chunks = ChunksOf(range);
  for (uint64_t chunk = chunks.begin; chunk < chunks.end; ++chunk) {
    const Pages pages = PagesOf(chunk, range);
    Load(chunk, pages);
    dirty_[chunk] |= pages;
  }
}

void PageCache::WriteOut(Range range) {
  TakeDirty(range, [&](uint64_t chunk, const Pages& pages) {
    IssueRuns(Request::Kind::kWrite, chunk, pages);
  });
}

void PageCache::Drop(Range range) {
  TakeDirty(range, [](uint64_t /*chunk*/, const Pages& /*pages*/) {});
  const Range chunks = ChunksOf(range);
  for (uint64_t chunk = chunks.begin; chunk < chunks.end; ++chunk) {
    const auto found = chunks_.find(chunk);
    if (found != chunks_.end()) found->second.cached &= ~PagesOf(chunk, range);
  }
}

Range PageCache::ChunksOf(Range range) {
  if (range.empty()) return {};
  return {.begin = range.begin / kChunkBytes, .end = RoundUp(range.end, kChunkBytes) / kChunkBytes};
}

PageCache::Pages PageCache::PagesOf(uint64_t chunk, Range range) {
  const Range part = range.Intersect(Range::At(chunk * kChunkBytes, kChunkBytes));
  const uint64_t first = part.begin / kPageBytes;
  const uint64_t count = (RoundUp(part.end, kPageBytes) / kPageBytes) - first;
  const Pages all = Pages().set();
  return all >> (all.size() - count) << (first % all.size());
}

// Close to least recently used: a chunk is gone once a cache's worth has come in since its last
// use.
PageCache::Pages PageCache::Load(uint64_t chunk, Pages pages) {
  Chunk& state = chunks_[chunk];
  if (loaded_bytes_ - state.last_use >= size_bytes_) state.cached.reset();
  const Pages missing = pages & ~state.cached;
  state.cached |= pages;
  loaded_bytes_ += missing.count() * kPageBytes;
  state.last_use = loaded_bytes_;
  return missing;
}

void PageCache::IssueRuns(Request::Kind kind, uint64_t chunk, const Pages& pages) const {
  if (pages.none()) return;
  for (size_t page = 0; page < pages.size(); ++page) {
    if (!pages[page]) continue;
    const size_t first = page;
    while (page < pages.size() && pages[page]) ++page;
    issue_(kind,
           Range::At((chunk * kChunkBytes) + (first * kPageBytes), (page - first) * kPageBytes));
  }
}

}  // namespace nearfs::ssd
