import pytest

from windcast.service.commit_batcher import LONGEST_SECONDS, CommitBatcher


def served(rate, window, seconds=60):
    """Commits, messages committed, and the longest wait, against a simulated broker that stops at its window."""
    batcher, commits, done, batch, began, longest = CommitBatcher(), 0, 0, 0, 0.0, 0.0
    for tick in range(1000 * seconds):
        now = tick / 1000
        began = began if batch else now
        batch = min(int(rate * now) - done, window)
        if batch and not batcher.waits(batch, now):
            batcher.committed()
            commits, done, batch, longest = commits + 1, done + batch, 0, max(longest, now - began)
    return commits, done, longest


def test_a_steady_stream_shares_one_commit_a_second():
    commits, _, longest = served(rate=134, window=1000)
    assert commits <= 61
    assert longest <= LONGEST_SECONDS + 0.002


@pytest.mark.parametrize(("rate", "window"), [(134, 1), (134, 20), (5000, 20), (100_000, 1000)])
def test_no_brokers_window_holds_the_messages_up(rate, window):
    _, done, _ = served(rate, window)
    assert done >= rate * (60 - 1.1)
