// The programs of ractors.mjs. It reads lines of "PROGRAM COUNT", and answers each with the milliseconds that it took.
package main

import (
	"fmt"
	"time"
)

const (
	inFlight = 1000
	ringSize = 10_000
)

func check(got, want int) {
	if got != want {
		panic(fmt.Sprint("got ", got, ", want ", want))
	}
}

func relay(in <-chan int, out chan<- int) {
	for value := range in {
		out <- value + 1
	}
	close(out)
}

func pingPong(count int) time.Duration {
	there, back := make(chan int), make(chan int)
	defer close(there)
	go relay(there, back)
	there <- -1
	ball := <-back
	start := time.Now()
	for i := 0; i < count; i++ {
		there <- ball
		ball = <-back
	}
	check(ball, count)
	return time.Since(start)
}

func spawn(count int) time.Duration {
	start := time.Now()
	results := make(chan int, inFlight)
	sum := 0
	for done := 0; done < count; done += inFlight {
		for i := 0; i < inFlight; i++ {
			go func(value int) { results <- value }(1)
		}
		for i := 0; i < inFlight; i++ {
			sum += <-results
		}
	}
	check(sum, count)
	return time.Since(start)
}

func ring(count int) time.Duration {
	first := make(chan int)
	last := first
	for i := 1; i < ringSize; i++ {
		next := make(chan int)
		go relay(last, next)
		last = next
	}
	first <- 0
	<-last
	start := time.Now()
	hops := 0
	for hops < count {
		first <- hops + 1
		hops = <-last
	}
	elapsed := time.Since(start)
	close(first)
	<-last
	check(hops, count)
	return elapsed
}

func skynetNode(parent chan<- int, first, size int) {
	if size == 1 {
		parent <- first
		return
	}
	// With room for every child, none has to wait for its parent.
	results := make(chan int, 10)
	part := size / 10
	for i := 0; i < 10; i++ {
		go skynetNode(results, first+i*part, part)
	}
	sum := 0
	for i := 0; i < 10; i++ {
		sum += <-results
	}
	parent <- sum
}

func skynet(size int) time.Duration {
	start := time.Now()
	result := make(chan int, 1)
	go skynetNode(result, 0, size)
	check(<-result, size*(size-1)/2)
	return time.Since(start)
}

func main() {
	programs := map[string]func(int) time.Duration{"pingPong": pingPong, "spawn": spawn, "ring": ring, "skynet": skynet}
	for {
		var name string
		var count int
		if _, err := fmt.Scan(&name, &count); err != nil {
			return
		}
		fmt.Println(programs[name](count).Seconds() * 1000)
	}
}
